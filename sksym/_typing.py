"""Aliases shared by every layer."""

from typing import Any, TypeAlias

from numpy.typing import ArrayLike, NDArray
from scipy.sparse import sparray, spmatrix

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = ArrayLike | sparray | spmatrix
Shape: TypeAlias = tuple[int, ...]
Reference: TypeAlias = str | int | ArrayLike  # a name, a row, or a point
