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
# A distance may lose so many ε to that, as much as one of 2×2 matrices does at that
# ratio. Larger matrices lose less, since few of their eigenvalues are so small.
MOST_SENSITIVITY = 1.2e3

TINY = 1e-300  # keeps a size off zero, and is lost in any size that matters

# Denman–Beavers roots, by squared norms. An iterate within √ε of I needs one last step,
# and a root whose square is off by more than 10⁻¹³ is left to the Schur method.
ROOT_CONVERGED, ROOT_TRUSTED = 1e-17, 1e-26
# A Newton–Schulz step squares the defect, so from below √ε it is the last.
LAST_DEFECT = 1e-8

# Unit vectors with a cosine above the first, just short of 90°, have only one mean. For
# quaternions that is the cut locus itself, so an eigenvalue must lead by the second.
# A mean that converges more slowly than the third is left to Newton's method.
CAP_COSINE, LEAST_LEAD, SLOWEST_RATE = 8e-4, 0.01, 0.25
