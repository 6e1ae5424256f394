"""Compares estimated poses with true ones."""
