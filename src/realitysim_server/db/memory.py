"""Gives freed memory back to the system."""

import ctypes
import sys


def return_freed_memory() -> None:
    """glibc keeps it for the thread that freed it, so each would come to hold a venue's worth."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
