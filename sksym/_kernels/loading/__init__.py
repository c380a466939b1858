"""From the name of a kernel to code that runs. Nothing here imports numba."""
