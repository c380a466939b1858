"""Matrix functions on stacks of shape (..., n, n).

A matrix that has no result comes out as NaN and never disturbs its neighbours.
No sample raises here: callers know which one it was, and what to suggest.
"""
