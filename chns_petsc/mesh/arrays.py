"""The package's one type for arrays. It is apart from the kernels, so that a case is read without Numba."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
