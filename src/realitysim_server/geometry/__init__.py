"""Poses, lens models, field models and projection. No I/O."""
