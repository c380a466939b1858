"""exp and log of lanes, which the C library offers only one number at a time."""

import math

from sksym._kernels.compiler import helper
from sksym._kernels.simd.lanes import Lanes, exponent, full, power_of_two, rint

LOG_2 = math.log(2)
ROOT_2 = math.sqrt(2)

_LOG_2_HEAD = round(LOG_2 * 2**32) / 2**32  # its small multiples are exact
_LOG_2_TAIL = -4.2009150726810846e-11  # log 2 less the head

_EXP_DEGREE = 13  # exact to rounding for |x| ≤ ½ log 2
_ARTANH_DEGREE = 21  # exact to rounding for |z| ≤ (√2 − 1) / (√2 + 1)


@helper
def exp(x: Lanes) -> Lanes:
    """Return eˣ: a power of two times a Taylor polynomial."""
    power = rint(x * (1 / LOG_2))
    rest = (x - power * _LOG_2_HEAD) - power * _LOG_2_TAIL

    total = full(1.0)
    for k in range(_EXP_DEGREE, 0, -1):
        total = 1.0 + total * (rest * (1.0 / k))

    half = rint(0.5 * power)  # 2¹⁰²⁴ overflows, though the result may not
    return total * power_of_two(half) * power_of_two(power - half)


@helper
def log(x: Lanes) -> Lanes:
    """Return log x for normal positive x, as k log 2 + 2 artanh z."""
    power = exponent(x * ROOT_2)
    mantissa = x * power_of_two(0.0 - power)
    z = (mantissa - 1.0) / (mantissa + 1.0)

    square = z * z
    total = full(2 / _ARTANH_DEGREE)
    for k in range(_ARTANH_DEGREE - 2, 0, -2):
        total = total * square + 2.0 / k
    return power * LOG_2 + z * total
