"""The database schema, the image storage and the pose index."""
