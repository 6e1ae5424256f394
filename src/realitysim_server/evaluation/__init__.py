"""Scores poses, views, detectors and localizers, and writes reports."""
