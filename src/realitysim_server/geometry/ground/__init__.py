"""Image-to-ground mappings that are fitted to point pairs: Tsai's model and the Delaunay mesh."""
