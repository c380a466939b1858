"""Compiled kernels, and the decision when a call gets one.

numba only builds a kernel's machine code. That is kept on disk, and running it takes
llvmlite alone. Of the modules here, `policy`, `cache`, `native`, `builder` and
`series` never import numba; the others are reached only through `load`.
"""

from sksym._kernels.policy import load, repeated

__all__ = ["load", "repeated"]
