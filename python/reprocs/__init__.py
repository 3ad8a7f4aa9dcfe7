"""Background subtraction for fixed cameras, and robust PCA for arrays, by s-ReProCS.

`Subtractor` stands in for OpenCV's `createBackgroundSubtractorMOG2()`. `separate` and `Tracker` split an array into a
low-rank and a sparse part. Whatever the package has to guess, it tells the logger named "reprocs".
"""

import operator as _operator

from . import _native
from ._arrays import Tracker, separate
from ._subtractor import Subtractor, createBackgroundSubtractorKNN, createBackgroundSubtractorMOG2

__all__ = [
    "Subtractor",
    "Tracker",
    "createBackgroundSubtractorKNN",
    "createBackgroundSubtractorMOG2",
    "separate",
    "set_threads",
]
__version__ = _native.__version__


def set_threads(count: int) -> None:
    """Sets how many threads the package works on. 0, the default, is one a core. Results do not depend on it."""
    if not 0 <= _operator.index(count) <= 1024:
        raise ValueError(f"the number of threads is {count}, but must be from 0 to 1024")
    _native.set_threads(count)
