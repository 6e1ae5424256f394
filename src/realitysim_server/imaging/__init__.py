"""Decodes, encodes and resizes images, and converts their pixel layouts."""
