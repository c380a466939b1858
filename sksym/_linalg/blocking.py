"""Laying arrays out for the cache: in blocks of rows, or from the start of a line."""

import numpy as np

from sksym._typing import Array

# Entries in the largest temporary array: 4 MB, of which several are alive at once.
BUDGET = 2**19

_CACHE_LINE_BYTES = 64
_FLOAT_BYTES = 8


def row_blocks(count: int, width: int, budget: int = BUDGET) -> list[slice]:
    """Split rows of this width into blocks of about ``budget`` entries."""
    size = max(1, budget // width)
    return [slice(start, start + size) for start in range(0, count, size)]


def cache_aligned_copy(table: Array) -> Array:
    """Copy a table of floats to the start of a cache line, for quick vector loads."""
    memory = np.empty(table.size + _CACHE_LINE_BYTES // _FLOAT_BYTES)
    bytes_to_next_line = -memory.ctypes.data % _CACHE_LINE_BYTES
    start = bytes_to_next_line // _FLOAT_BYTES

    copy = memory[start : start + table.size].reshape(table.shape)
    copy[...] = table
    return copy
