"""Refits what ships in the package: `python -m scripts.NAME`."""
