"""Keeps a store's images in a folder or in an S3 bucket."""
