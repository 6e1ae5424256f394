"""Checks given poses against the frames' lines, and finds the mix-up that explains a misfit."""
