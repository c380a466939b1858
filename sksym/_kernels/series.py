"""The series and bounds that the kernels share with their NumPy versions.

They live here because a change in this folder renews the kernels' cache.
"""

from math import factorial

import numpy as np

TAYLOR = np.array([1 / factorial(k) for k in range(17)])
TAYLOR_RADIUS = 0.78  # of ‖X⁴‖^¼, within which the polynomial is exact to rounding

ARTANH = np.array([1 / (2 * k + 1) for k in range(33)])
ARTANH_RADIUS = 0.36  # of ‖(Z²)⁴‖^¼, likewise

# Forming B Bᵀ costs ε over the ratio of its least eigenvalue to its greatest.
LEAST_RATIO = 1e-4
