"""Reads text, YAML, JSON, tables and zips in the many ways that people save them."""
