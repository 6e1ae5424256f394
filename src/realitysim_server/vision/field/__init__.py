"""Finds the field in an image: carpet, boundary, lines, center circle and junctions."""
