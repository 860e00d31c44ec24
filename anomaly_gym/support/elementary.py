"""Elementary functions as plain arithmetic, for kernels.

A loop over these vectorises, where one over the C library's does not. They also give the same bits
on every processor. The logarithm and the exponential are within one unit in the last place.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import lower_builtin, type_callable

from anomaly_gym.support.arrays import Floats
from anomaly_gym.support.compiled import modular_rule, rule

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
# The 15th convergent of Lambert's continued fraction for tanh(x) / x, in powers of x squared.
_TANH_TERMS = [np.float32(2**k * math.comb(15, k) / math.perm(30, k)) for k in range(16)]
_TANH_ODD, _TANH_EVEN = tuple(_TANH_TERMS[15::-2]), tuple(_TANH_TERMS[14::-2])
_TANH_REACH = np.float32(8.5)
_FAR = math.exp(-25)

# Numerators and denominators for the normal quantile: Wichura's algorithm AS 241 (1988).
# fmt: off
_CENTRE = (
    (2509.0809287301227, 33430.57558358813, 67265.7709270087, 45921.95393154987,
     13731.69376550946, 1971.5909503065513, 133.14166789178438, 3.3871328727963665),
    (5226.495278852854, 28729.085735721943, 39307.89580009271, 21213.794301586597,
     5394.196021424751, 687.1870074920579, 42.31333070160091, 1.0),
)
_TAIL = (
    (0.0007745450142783414, 0.022723844989269184, 0.2417807251774506, 1.2704582524523684,
     3.6478483247632045, 5.769497221460691, 4.630337846156546, 1.4234371107496835),
    (1.0507500716444169e-09, 0.0005475938084995345, 0.015198666563616457, 0.14810397642748008,
     0.6897673349851, 1.6763848301838038, 2.053191626637759, 1.0),
)
_FAR_TAIL = (
    (2.0103343992922881e-07, 2.7115555687434876e-05, 0.0012426609473880784, 0.026532189526576124,
     0.29656057182850487, 1.7848265399172913, 5.463784911164114, 6.657904643501103),
    (2.0442631033899397e-15, 1.421511758316446e-07, 1.8463183175100548e-05, 0.0007868691311456133,
     0.014875361290850615, 0.1369298809227358, 0.599832206555888, 1.0),
)
# fmt: on


def fma(x: Any, y: Any, z: Any) -> Any:
    """x * y + z for three floats of one type, rounded once."""
    if not math.isfinite(rough := x * y + z):
        return rough
    (a, b), (c, d), (e, f) = (float(each).as_integer_ratio() for each in (x, y, z))
    return type(rough)((a * c * f + e * b * d) / (b * d * f))


@type_callable(fma)  # type: ignore[untyped-decorator]
def _type_of_fma(context: Any) -> Any:
    return lambda x, y, z: x if x == y == z else None


@lower_builtin(fma, types.Float, types.Float, types.Float)  # type: ignore[untyped-decorator]
def _compile_fma(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.fma(*arguments)


vars(fma)["compiled_by"] = _compile_fma  # For its fingerprint.


@modular_rule
def log(x: float) -> float:
    """For x above 1e-307. Write x = 2^k (1 + f); then ln(1 + f) = 2 atanh(f / (2 + f))."""
    bits = np.float64(x).view(np.int64)
    exponent = np.int64(np.uint64(bits + (_ONE - _ROOT_HALF)) >> np.uint64(_MANTISSA)) - 1023
    k = np.int64(_WHOLE_BITS + exponent).view(np.float64) - _WHOLE
    f = np.int64(bits - (exponent << _MANTISSA)).view(np.float64) - 1
    s = f / (2 + f)
    less = fma(-s * s, _polynomial(_ATANH_SERIES, s * s), f)
    return float(fma(k, _LN2_HIGH, f - fma(s, less, -k * _LN2_LOW)))


@modular_rule
def exp(x: float) -> float:
    """Results below 1e-307 are 0, and those above 1e307 stay there. Write x = k ln 2 + r."""
    within = min(max(x, -707.0), 707.0)
    shifted = fma(within, 1 / (_LN2_HIGH + _LN2_LOW), _WHOLE)
    k = shifted - _WHOLE
    r = fma(-k, _LN2_LOW, fma(-k, _LN2_HIGH, within))
    power = np.int64(_ONE + (np.float64(shifted).view(np.int64) << _MANTISSA)).view(np.float64)
    result = (1 + fma(r * r, _polynomial(_EXP_SERIES, r), r)) * power
    return float(result) if x > -707.0 else 0.0


@rule
def tanh(x: np.float32) -> np.float32:
    """In single precision, within 5e-7."""
    x = _TANH_REACH if x > _TANH_REACH else x
    x = -_TANH_REACH if x < -_TANH_REACH else x
    return np.float32(x * _polynomial(_TANH_ODD, x * x) / _polynomial(_TANH_EVEN, x * x))


@rule
def normal_quantiles(levels: Floats, out: Floats) -> None:
    """The standard normal's, to 15 digits. One level in 4e10 is left for the second loop."""
    any_far = False
    for i in range(len(levels)):
        offset = levels[i] - 0.5
        central, depth = abs(offset) <= 0.425, math.sqrt(-log(0.5 - abs(offset)))
        near, far = 0.180625 - offset * offset, depth - 1.6
        top = offset * _polynomial(_CENTRE[0], near), _polynomial(_TAIL[0], far)
        bottom = _polynomial(_CENTRE[1], near), _polynomial(_TAIL[1], far)
        size = (top[0] if central else top[1]) / (bottom[0] if central else bottom[1])
        out[i] = math.copysign(size, offset)
        any_far |= 0.5 - abs(offset) < _FAR
    for i in range(len(levels) if any_far else 0):
        tail = 0.5 - abs(levels[i] - 0.5)
        if tail < _FAR:
            far = math.sqrt(-log(tail)) - 5
            size = _polynomial(_FAR_TAIL[0], far) / _polynomial(_FAR_TAIL[1], far)
            out[i] = math.copysign(size, levels[i] - 0.5)


@rule
def _polynomial(coefficients: tuple[Any, ...], x: Any) -> Any:
    """Horner's rule in x squared, as two chains side by side. The highest power comes first."""
    odd, even = coefficients[0], coefficients[1]
    for index in range(2, len(coefficients), 2):
        odd = fma(odd, x * x, coefficients[index])
        even = fma(even, x * x, coefficients[index + 1])
    return fma(x, odd, even)
