"""The upper tail of a weighted sum of chi-square variables on one degree of freedom, in logs."""

import cmath
import math

import numpy as np

from fastscan.numerics.jit import inlined, kernel

_STEP, _NODES = 0.1, 300


@inlined
def _largest(weights: np.ndarray) -> float:
    top = 0.0
    for weight in weights:
        top = max(top, weight)
    return top


@kernel
def contour_log_tail(weights: np.ndarray, x: float) -> float:
    """log P(sum > x), to a relative error near 1e-12 however small it is.

    The inversion integral of exp(f), f(t) = -sum(log(1 - 2 w t))/2 - t x - log t, is taken by the trapezoid
    rule along a ray that leaves f's real saddle point c at 60 degrees, where nothing cancels.
    """
    top = _largest(weights)
    if not x > 1e-30 * top:
        return 0.0
    x, low, high = x / top, 0.0, 0.5
    for _ in range(80):
        c, slope = (low + high) / 2, 0.0
        for weight in weights:
            slope += weight / (top - 2 * weight * c)
        low, high = (c, high) if slope < x + 1 / c else (low, c)
    peak, curvature = -c * x - math.log(c), 1 / c**2
    for weight in weights:
        peak -= math.log1p(-2 * weight * c / top) / 2
        curvature += 2 * (weight / (top - 2 * weight * c)) ** 2
    total = 0.0
    for node in range(-_NODES, _NODES + 1):
        z = cmath.exp(complex(node * _STEP, math.pi / 3)) / math.sqrt(curvature)
        if z.real * x > 750 + 40 * len(weights):
            break
        change = -z * x - cmath.log(1 + z / c)
        for weight in weights:
            change -= cmath.log(1 - 2 * weight * z / (top - 2 * weight * c)) / 2
        total += (z * cmath.exp(change)).imag
    return min(peak + math.log(_STEP / math.pi * total), 0.0)


@kernel
def saddlepoint_log_tail(weights: np.ndarray, x: float) -> float:
    """Barndorff-Nielsen's approximation to the same, within about 20% and a hundred times as fast."""
    top = _largest(weights)
    if not x > 1e-12 * top:
        return 0.0
    x = x / top
    t = (1 - 1 / x) / 2  # above the root, from where Newton's method on 1/K' descends to it
    for _ in range(50):
        first = second = third = 0.0
        for weight in weights:
            share = weight / (top - 2 * weight * t)
            first, second, third = first + share, second + 2 * share**2, third + 8 * share**3
        if abs(first - x) < 1e-9 * x:
            break
        t -= (first - x) / second * first / x
    product = 1.0
    for weight in weights:
        product *= 1 - 2 * weight * t / top
    w = math.copysign(math.sqrt(max(2 * t * x + math.log(product), 0.0)), t)
    z = w + (math.log(t * math.sqrt(second) / w) / w if abs(w) > 1e-2 else third / (6 * second**1.5))
    if z < 30:
        return math.log(math.erfc(z / math.sqrt(2)) / 2)
    return -z * z / 2 - math.log(z * math.sqrt(2 * math.pi)) - 1 / z**2
