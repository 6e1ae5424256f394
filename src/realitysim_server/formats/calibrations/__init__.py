"""Reads calibrations, with one module for each format. The module `files` detects the format."""
