"""Corrections for the number of tests."""

import numpy as np


def log_q_values(log_p: np.ndarray, tests: int) -> np.ndarray:
    """Benjamini-Hochberg q-values, in logs, of `log_p` among `tests` tests. NaN stays NaN.

    Given only some of the tests, each rank can only be too low, so the result is an upper bound.
    """
    result = np.full(len(log_p), np.nan)
    order = np.argsort(log_p, kind="stable")[: np.count_nonzero(~np.isnan(log_p))]
    scaled = log_p[order] + np.log(float(tests) / np.arange(1, len(order) + 1))
    result[order] = np.minimum(np.minimum.accumulate(scaled[::-1])[::-1], 0)
    return result
