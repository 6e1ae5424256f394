"""Reads labelled image sets in the formats of common labelling tools, and saved detections."""
