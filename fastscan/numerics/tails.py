"""Upper tail probabilities as natural logarithms, which stay right far below 1e-308."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special


def chi2_log_tail(statistic: ArrayLike, df: int = 1) -> np.ndarray:
    """log P(chi-square on `df` degrees of freedom > statistic).

    Far out, the tail is the finite sum Q(a + 1, y) = Q(a, y) + y^a exp(-y) / Gamma(a + 1), taken in logs.
    """
    half = np.maximum(np.asarray(statistic, float), 0) / 2
    with np.errstate(divide="ignore"):
        result = np.atleast_1d(np.log(special.gammaincc(df / 2, half)))
    far = (result < -600) & np.isfinite(half)
    if far.any():
        y = np.atleast_1d(half)[far]
        terms = [a * np.log(y) - y - special.gammaln(a + 1) for a in np.arange(df % 2 / 2, df / 2 - 0.9)]
        if df % 2:
            terms.append(np.log(2) + special.log_ndtr(-np.sqrt(2 * y)))
        result[far] = special.logsumexp(terms, axis=0)
    return result.reshape(half.shape)


def chi2_quantile(tail: float, df: int = 1) -> float:
    """The statistic whose upper tail is `tail`."""
    return float(special.chdtri(df, tail))


def normal_log_tail(z: ArrayLike) -> np.ndarray:
    return special.log_ndtr(-np.asarray(z, float))
