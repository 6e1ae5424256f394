"""Localizers, driven through scenarios and recordings, against the truth."""
