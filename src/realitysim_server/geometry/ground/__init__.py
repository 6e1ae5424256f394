"""Fits image-to-ground mappings to point pairs: Tsai's model and the Delaunay mesh."""
