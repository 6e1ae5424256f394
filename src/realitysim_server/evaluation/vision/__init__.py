"""Scores a detector on labelled, served or held-out frames."""
