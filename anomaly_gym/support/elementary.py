"""The logarithm and the exponential as plain arithmetic, for kernels.

A loop over these vectorises, where one over the C library's does not. They also give the same bits
on every processor. Each is within one unit in the last place.
"""

import math

import numpy as np

from anomaly_gym.support.compiled import fma, helper

_MANTISSA = 52
_ONE = np.float64(1).view(np.int64)
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.int64)
# Beside this number floats are whole and consecutive, so its last bits hold a small integer.
_WHOLE = 1.5 * 2.0**_MANTISSA
_WHOLE_BITS = np.float64(_WHOLE).view(np.int64)
# ln 2 in two parts. The first is so short that its product with an exponent is exact.
_LN2_HIGH, _LN2_LOW = 45426 / 65536, 1.4286068203094173e-06

_ATANH_SERIES = tuple(2 / (2 * n + 1) for n in range(10, 0, -1))
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, 1, -1))


@helper
def log(x: float) -> float:
    """For x above 1e-307. Write x = 2^k (1 + f); then ln(1 + f) = 2 atanh(f / (2 + f))."""
    bits = np.float64(x).view(np.int64)
    exponent = np.int64(np.uint64(bits + (_ONE - _ROOT_HALF)) >> np.uint64(_MANTISSA)) - 1023
    k = np.int64(_WHOLE_BITS + exponent).view(np.float64) - _WHOLE
    f = np.int64(bits - (exponent << _MANTISSA)).view(np.float64) - 1
    s = f / (2 + f)
    less = fma(-s * s, _polynomial(_ATANH_SERIES, s * s), f)
    return float(fma(k, _LN2_HIGH, f - fma(s, less, -k * _LN2_LOW)))


@helper
def exp(x: float) -> float:
    """Results below 1e-307 are 0, and those above 1e307 stay there. Write x = k ln 2 + r."""
    within = min(max(x, -707.0), 707.0)
    shifted = fma(within, 1 / (_LN2_HIGH + _LN2_LOW), _WHOLE)
    k = shifted - _WHOLE
    r = fma(-k, _LN2_LOW, fma(-k, _LN2_HIGH, within))
    power = np.int64(_ONE + (np.float64(shifted).view(np.int64) << _MANTISSA)).view(np.float64)
    result = (1 + fma(r * r, _polynomial(_EXP_SERIES, r), r)) * power
    return float(result) if x > -707.0 else 0.0


@helper
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Horner's rule in x squared, as two chains side by side. The highest power comes first."""
    odd, even = coefficients[0], coefficients[1]
    for index in range(2, len(coefficients), 2):
        odd = fma(odd, x * x, coefficients[index])
        even = fma(even, x * x, coefficients[index + 1])
    return float(fma(x, odd, even))
