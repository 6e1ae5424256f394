"""Runs localizers on scenarios and recordings, and scores them against the truth."""
