"""Cutting long arrays into blocks of rows, whose temporaries stay in the cache."""

# Entries in the largest temporary array: 4 MB, of which several are alive at once.
BUDGET = 2**19


def row_blocks(count: int, width: int, budget: int = BUDGET) -> list[slice]:
    """Split rows of this width into blocks of about ``budget`` entries."""
    size = max(1, budget // width)
    return [slice(start, start + size) for start in range(0, count, size)]
