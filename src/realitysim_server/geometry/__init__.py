"""Defines poses, lens models, field models and projection. This package does no I/O."""
