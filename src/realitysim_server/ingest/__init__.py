"""Readers for users' files, and the pipeline read, tag, store."""
