"""Gives freed memory back to the system."""

import ctypes
import sys


def return_freed_memory() -> None:
    """Trim the heap. Otherwise glibc keeps freed memory per thread, a whole venue's for each."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
