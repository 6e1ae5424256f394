"""Measurements on real recordings. Run one from the checkout with `python -m benchmarks.NAME`."""

import os

# As in the `realitysim` command.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")
