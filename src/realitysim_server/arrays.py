"""Defines the array types, and the decorator that compiles all hot loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numpy.typing import NDArray

Array = NDArray[Any]
"""Any NumPy array. Docstrings give its shape."""

Image = NDArray[Any]
"""An image (height, width, 3) of uint8, in OpenCV's BGR order."""

_Function = TypeVar("_Function", bound=Callable[..., Any])

# These are all fast-math flags except "no NaN" and "no infinity", since kernels get both values.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


def compiled(function: _Function) -> _Function:
    """Compile with Numba, cache the result on disk, and keep the signature for type checkers.

    Numba's cache notices changes only in the kernel's own file, so a kernel must not call a kernel
    of another module.
    """
    return _compile(function)


def inlined(function: _Function) -> _Function:
    """Compile a helper of a kernel into its caller, which saves passing arrays for each pixel."""
    return _compile(function, forceinline=True)


def _compile(function: _Function, **options: Any) -> _Function:
    import numba  # The import is slow, and most users of this module compile nothing.

    jit = numba.njit(cache=True, nogil=True, fastmath=_FAST_MATH, error_model="numpy", **options)
    return cast(_Function, jit(function))
