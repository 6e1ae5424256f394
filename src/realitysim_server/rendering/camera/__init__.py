"""Measures what a camera does to its images, and does the same to a view."""
