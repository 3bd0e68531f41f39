"""Normal draws and exponentials, written so that the compiler turns them into vector instructions.

The generator is xoshiro256++ (Blackman and Vigna, 2021), in independent lanes that NumPy seeds. Normals
come from the Box-Muller transform, whose logarithm, sine and cosine are series good to about 1e-14. A
uniform has 52 bits, so no draw exceeds 8.49 in absolute value.
"""

import math

import numpy as np
from numpy.typing import NDArray

from raydsge.numerics.jit import Floats, inlined, leaf
from raydsge.numerics.simd import bits_of, float_of

Lanes = NDArray[np.uint64]

_LANES = 32
#: `fill_normal` fills a multiple of this many elements.
BATCH = 4 * _LANES

_ONE = np.uint64(0x3FF0000000000000)
_ROOT_HALF = np.uint64(0x3FE6A09E667F3BCD)
_MANTISSA = np.uint64(0x000FFFFFFFFFFFFF)
_TWO_TO_52 = np.uint64(0x4330000000000000)
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_LOG_2 = math.log(2.0)

# Taylor coefficients, highest power first.
_ATANH = tuple(1 / (2 * k + 1) for k in range(8, -1, -1))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(7, -1, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(7, -1, -1))
_EXP = tuple(1 / math.factorial(k) for k in range(11, -1, -1))


def seed_lanes(rng: np.random.Generator) -> Lanes:
    return rng.integers(0, 2**64, size=(4, _LANES), dtype=np.uint64)


@inlined
def _rotate(x: np.uint64, places: int) -> np.uint64:
    return (x << np.uint64(places)) | (x >> np.uint64(64 - places))


@inlined
def _next(state: tuple) -> tuple[tuple, float]:
    """A lane's next state, and a uniform draw from [1, 2)."""
    a, b, c, d = state
    result = _rotate(a + d, 23) + a
    c ^= a
    d ^= b
    return (a ^ d, b ^ c, c ^ (b << np.uint64(17)), _rotate(d, 45)), float_of((result >> np.uint64(12)) | _ONE)


@leaf
def uniform(lanes: Lanes) -> float:
    """One draw from [0, 1)."""
    state, draw = _next((lanes[0, 0], lanes[1, 0], lanes[2, 0], lanes[3, 0]))
    lanes[0, 0], lanes[1, 0], lanes[2, 0], lanes[3, 0] = state
    return draw - 1.0


@inlined
def _polynomial(x: float, coefficients: tuple[float, ...]) -> float:
    """Horner's rule on the odd and the even powers apart, which halves the chain of dependent steps."""
    square, count = x * x, len(coefficients)
    odd, even = (0.0, coefficients[0]) if count % 2 else (coefficients[0], coefficients[1])
    for k in range(2 - count % 2, count, 2):
        odd, even = odd * square + coefficients[k], even * square + coefficients[k + 1]
    return odd * x + even


@inlined
def log_positive(x: float) -> float:
    """log(x) for a finite x > 0."""
    bits = bits_of(x) + (_ONE - _ROOT_HALF)
    exponent = float_of((bits >> np.uint64(52)) | _TWO_TO_52) - (2.0**52 + 1023.0)
    mantissa = float_of((bits & _MANTISSA) + _ROOT_HALF)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return exponent * _LOG_2 + 2.0 * s * _polynomial(s * s, _ATANH)


@inlined
def exp_negative(x: float) -> float:
    """exp(x) for x <= 0. It is zero below -700, and for NaN."""
    shifted = x * (1.0 / _LOG_2) + _ROUNDER
    rest = x - (shifted - _ROUNDER) * _LOG_2
    power = float_of((bits_of(shifted) << np.uint64(52)) + _ONE)
    value = _polynomial(rest, _EXP) * power
    return value if x > -700.0 else 0.0


@leaf
def box_muller(first: Floats, second: Floats) -> None:
    """Turn pairs of uniforms on [1, 2) into pairs of independent normals."""
    for i in range(len(first)):
        first[i] = -2.0 * log_positive(2.0 - first[i])
    for i in range(len(first)):
        # The series are short for a quarter of the angle, which is then doubled twice.
        angle = (second[i] - 1.5) * (math.pi / 2)
        sine, cosine = angle * _polynomial(angle * angle, _SINE), _polynomial(angle * angle, _COSINE)
        sine, cosine = 2.0 * sine * cosine, (cosine - sine) * (cosine + sine)
        radius = math.sqrt(first[i])
        first[i], second[i] = radius * (2.0 * sine * cosine), radius * ((cosine - sine) * (cosine + sine))


@leaf
def fill_normal(lanes: Lanes, out: Floats) -> None:
    """Fill `out`, whose length is a multiple of BATCH, with standard normal draws."""
    for start in range(0, len(out), BATCH):
        batch = out[start : start + BATCH]
        for j in range(lanes.shape[1]):
            state, batch[j] = _next((lanes[0, j], lanes[1, j], lanes[2, j], lanes[3, j]))
            state, batch[j + _LANES] = _next(state)
            state, batch[j + 2 * _LANES] = _next(state)
            state, batch[j + 3 * _LANES] = _next(state)
            lanes[0, j], lanes[1, j], lanes[2, j], lanes[3, j] = state
    box_muller(out[: len(out) // 2], out[len(out) // 2 :])
