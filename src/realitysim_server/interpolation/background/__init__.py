"""Builds a venue's background model. This runs once, when a recording is ingested."""
