"""Schema, image storage and pose index."""
