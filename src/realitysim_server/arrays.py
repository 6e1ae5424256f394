"""Array types, and the one way in which hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numpy.typing import NDArray

Array = NDArray[Any]
"""Any NumPy array. Docstrings give its shape."""

Image = NDArray[Any]
"""(height, width, 3) uint8 in OpenCV's BGR order."""

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Everything but "no NaN" and "no infinity": kernels meet both.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


def compiled(function: _Function) -> _Function:
    """Compile with Numba, cache the result on disk, and keep the signature for type checkers.

    Numba's cache watches one file only, so a kernel calls no kernel of another module.
    """
    import numba  # Slow to import, and most users of this module compile nothing.

    jit = numba.njit(cache=True, nogil=True, fastmath=_FAST_MATH, error_model="numpy")
    return cast(_Function, jit(function))
