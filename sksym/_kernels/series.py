"""The series and bounds that the kernels share with their NumPy versions.

They live here because a change in this folder renews the kernels' cache.
"""

from math import factorial

import numpy as np

TAYLOR = np.array([1 / factorial(k) for k in range(17)])
TAYLOR_RADIUS = 0.78  # of ‖X⁴‖^¼, within which the polynomial is exact to rounding

ARTANH = np.array([1 / (2 * k + 1) for k in range(33)])
ARTANH_RADIUS = 0.36  # of ‖(Z²)⁴‖^¼, within which the series is exact to rounding

# Forming B Bᵀ costs ε over the ratio of its least eigenvalue to its greatest.
LEAST_RATIO = 1e-4
# The error, in units of ε, that this may cost a distance. One of 2×2 matrices loses as
# much at `LEAST_RATIO`. Larger matrices lose less, as few eigenvalues are so small.
MOST_SENSITIVITY = 1.2e3

TINY = 1e-300  # keeps a size off zero, and is lost in any size that matters

# The squared distance from I, about ε, at which Denman–Beavers needs one last step.
ROOT_CONVERGED = 1e-17
# The squared error, (10⁻¹³)², of a root's square above which Schur's method takes over.
ROOT_TRUSTED = 1e-26
# A Newton–Schulz step squares the defect, so from below √ε it is the last.
LAST_DEFECT = 1e-8

# Unit vectors whose cosines with their mean exceed this, just short of 90°, have no
# other mean.
CAP_COSINE = 8e-4
# For quaternions 90° is the cut locus itself, so the mean's eigenvalue must also lead
# the others by this much.
LEAST_LEAD = 0.01
# A mean whose residual shrinks by a larger factor a step is left to Newton's method.
SLOWEST_RATE = 0.25
