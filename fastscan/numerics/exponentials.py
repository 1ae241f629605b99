"""exp and log of float64 vectors, to a relative error near 1e-14. The C library's take one number at a time."""

import math

import numpy as np

from fastscan.numerics.jit import inlined
from fastscan.numerics.vectors import Vector, bits_double, broadcast, double_bits, fused

#: Adding this rounds a float to a whole number, and leaves that number in the low bits.
_ROUNDER = 1.5 * 2**52
_ROUNDER_BITS, _ROOT_HALF_BITS = (int(np.float64(value).view(np.int64)) for value in (_ROUNDER, math.sqrt(0.5)))
_LOG_2 = math.log(2)
_EVEN = tuple(1 / math.factorial(power) for power in range(10, -1, -2))
_ODD = tuple(1 / math.factorial(power) for power in range(11, 0, -2))
_ATANH = tuple(2 / power for power in range(17, 0, -2))


@inlined
def _polynomial(coefficients: tuple[float, ...], x: Vector) -> Vector:
    value = broadcast(coefficients[0])
    for at in range(1, len(coefficients)):
        value = fused(value, x, broadcast(coefficients[at]))
    return value


@inlined
def vector_exp(x: Vector) -> Vector:
    """For |x| < 700."""
    rounded = fused(x, broadcast(1 / _LOG_2), broadcast(_ROUNDER))
    rest = fused(rounded - broadcast(_ROUNDER), broadcast(-_LOG_2), x)
    square = rest * rest
    near = fused(_polynomial(_ODD, square), rest, _polynomial(_EVEN, square))
    return bits_double(double_bits(near) + (double_bits(rounded) << broadcast(52)))


@inlined
def vector_log(x: Vector) -> Vector:
    """For positive, normal x. The mantissa m is taken near 1, where log m = 2 atanh((m - 1) / (m + 1))."""
    exponent = double_bits(x) - broadcast(_ROOT_HALF_BITS) >> broadcast(52)
    mantissa = bits_double(double_bits(x) - (exponent << broadcast(52)))
    ratio = (mantissa - broadcast(1.0)) / (mantissa + broadcast(1.0))
    twos = bits_double(exponent + broadcast(_ROUNDER_BITS)) - broadcast(_ROUNDER)
    return fused(twos, broadcast(_LOG_2), ratio * _polynomial(_ATANH, ratio * ratio))
