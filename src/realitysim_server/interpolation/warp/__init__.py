"""Resamples and mixes posed frames on a mesh. Every method and the mosaic use this."""
