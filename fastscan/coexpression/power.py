"""What a number of samples can detect."""

import math

from scipy import optimize, special

from fastscan.numerics.tails import chi2_quantile

POWER = 0.8


def least_correlations(samples: int, max_p: float) -> tuple[float, float]:
    """The r that reach `max_p` with that power: as r against -r in two halves, and as r in a quarter against 0.

    The root of a likelihood ratio is nearly normal, about the root of what the ratio is without noise.
    """
    needed = (math.sqrt(chi2_quantile(max_p)) + special.ndtri(POWER)) ** 2 / samples

    def excess(r: float) -> float:
        return math.log1p(-(r**2) / 16) - math.log1p(-(r**2)) / 4 - needed

    return math.sqrt(-math.expm1(-needed)), optimize.brentq(excess, 0, 1 - 1e-9) if excess(1 - 1e-9) > 0 else 1.0


def detectable(samples: int, max_p: float, loci: int) -> str:
    halves, quarter = least_correlations(samples, max_p)
    told = (
        f"Detectable: with {samples:,} samples, p under {max_p:g} is reached {POWER:.0%} of the time if the "
        f"correlation differs by {2 * halves:.2f} between two halves of them ({halves:.2f} against {-halves:.2f})"
    )
    return told + (f", or is {quarter:.2f} in one of four cells and 0 in the rest." if loci == 2 else ".")
