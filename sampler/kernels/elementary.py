"""log, exp, log-gamma, sine and cosine as branch-free polynomials.

A call to libm stops LLVM from vectorising a loop; these do not. Each reduces its argument to a
short interval and sums a Taylor or Stirling series there, to about 1e-13 or better.
"""

import math

import numpy as np

from epishift.sampler.arrays import Floats
from epishift.sampler.kernels.compilation import inlined, inner

LOG_2 = math.log(2)
_LOG_2_HIGH = float(np.float32(LOG_2))  # so few bits that its product with an exponent is exact
_LOG_2_LOW = -1.904654299957768e-09
_ONE = 0x3FF << 52
_SQRT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_MANTISSA = (1 << 52) - 1
_ALL_BUT_SIGN = (1 << 63) - 1
# Added to a small float, this leaves its nearest integer in the low bits. AVX2 has no cast for it.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)

_ATANH = tuple(2 / n for n in range(19, 0, -2))
_EXP = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(8, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(9, -1, -1))
_STIRLING = (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)


@inlined
def to_bits(x: float) -> int:
    return np.float64(x).view(np.int64)  # type: ignore[return-value]


@inlined
def from_bits(bits: int) -> float:
    return np.int64(bits).view(np.float64)


@inlined
def _horner(x: float, coefficients: tuple[float, ...]) -> float:
    total = coefficients[0]
    for n in range(1, len(coefficients)):
        total = total * x + coefficients[n]
    return total


@inlined
def at_least(x: float, floor: float) -> float:
    """The larger of the two; `floor` if x is NaN."""
    return x if x > floor else floor


@inlined
def log(x: float) -> float:
    """For a normal, positive x = 2^e m with m near 1: e log 2 + 2 atanh((m - 1) / (m + 1))."""
    bits = to_bits(x) + (_ONE - _SQRT_HALF)
    exponent = from_bits(_ROUNDER_BITS + (bits >> 52)) - (_ROUNDER + 1023)
    m = from_bits((bits & _MANTISSA) + _SQRT_HALF)
    s = (m - 1) / (m + 1)
    return exponent * LOG_2 + s * _horner(s * s, _ATANH)


@inlined
def exp(x: float) -> float:
    """For x = n log 2 + r up to 709: 2^n e^r. Below -708 it is 0."""
    rounded = x * (1 / LOG_2) + _ROUNDER
    n = rounded - _ROUNDER
    r = (x - n * _LOG_2_HIGH) - n * _LOG_2_LOW
    value = _horner(r, _EXP) * from_bits((to_bits(rounded) + 1023) << 52)
    return value if x > -708.0 else 0.0


@inlined
def log_gamma_parts(x: float) -> tuple[float, float]:
    """(a, b) with log Gamma(x) = a - log b, so that a sum of several needs one log for all the b."""
    small = x < 8.0
    pair = x * (x + 7)  # x (x + 1) .. (x + 7), multiplied from both ends
    rising = pair * (pair + 6) * ((pair + 10) * (pair + 12))
    z = x + 8 if small else x
    inverse = 1 / z
    series = inverse * _horner(inverse * inverse, _STIRLING)
    return (z - 0.5) * log(z) - z + _HALF_LOG_TWO_PI + series, rising if small else 1.0


@inlined
def log_gamma(x: float) -> float:
    stirling, rising = log_gamma_parts(x)
    return stirling - log(rising)


@inlined
def on_circle(turn: float) -> tuple[float, float]:
    """The cosine and sine of 2 pi (turn - 1/2), for a turn in [0, 1], by doubling half the angle."""
    half = math.pi * (turn - 0.5)
    sine = half * _horner(half * half, _SINE)
    cosine = _horner(half * half, _COSINE)
    return (cosine - sine) * (cosine + sine), 2 * sine * cosine


@inlined
def _ordered(bits: int) -> int:
    """Maps a float's bits to an integer in the floats' order, and back."""
    return bits ^ ((bits >> 63) & _ALL_BUT_SIGN)


@inner
def largest(values: Floats) -> float:
    """The maximum, taken over integers: LLVM leaves a floating-point one scalar."""
    best = _ordered(to_bits(-np.inf))
    for i in range(len(values)):
        best = max(best, _ordered(to_bits(values[i])))
    return from_bits(_ordered(best))
