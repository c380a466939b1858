"""Matrix functions on stacks of shape (..., n, n).

A matrix that has no result comes out as NaN and never disturbs its neighbours.
Nothing here raises: callers know which sample it was, and what to suggest.
"""
