"""Scores served views against recorded frames that were held out."""
