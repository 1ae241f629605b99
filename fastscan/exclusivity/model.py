"""The generative model of Szczurek and Beerenwinkel (2014), and its Vuong score against independence.

A covered patient (chance c, the coverage) has one driver among the set's n genes, and each other gene with
chance u, the impurity. A true 0 then reads 1 with chance a, and a true 1 reads 0 with chance b. The data
enter as a histogram: how many patients have r ones, for r from 0 to n.
"""

import math
from typing import NamedTuple

import numpy as np

from fastscan.numerics.jit import inlined, kernel

#: Under this standard deviation of the patients' log-likelihood ratios, z is not defined.
LEAST_DEVIATION = 1e-9
_STARTS = 16


class Theta(NamedTuple):
    coverage: float
    impurity: float
    false_positive: float
    false_negative: float


@inlined
def _ways(theta: Theta, n: int, r: int) -> tuple[float, float, float]:
    """The chance of one row with r ones: uncovered, with its driver seen, and with its driver missed."""
    c, u, a, b = theta
    e = u * (1 - b) + (1 - u) * a
    seen = c * r / n * (1 - b) * e ** (r - 1) * (1 - e) ** (n - r) if r > 0 else 0.0
    missed = c * (n - r) / n * b * e**r * (1 - e) ** (n - r - 1) if r < n else 0.0
    return (1 - c) * a**r * (1 - a) ** (n - r), seen, missed


@inlined
def _truly_altered(theta: Theta) -> tuple[float, float]:
    """For a covered patient's gene that is not the driver, if it reads 1 and if it reads 0."""
    _, u, a, b = theta
    e = u * (1 - b) + (1 - u) * a
    return u * (1 - b) / e if e > 0 else 0.0, u * b / (1 - e) if e < 1 else 0.0


@kernel
def log_row_chance(theta: Theta, n: int, r: int) -> float:
    uncovered, seen, missed = _ways(theta, n, r)
    return np.log(uncovered + seen + missed)


@kernel
def log_likelihood(histogram: np.ndarray, theta: Theta) -> float:
    total = 0.0
    for r in range(len(histogram)):
        if histogram[r]:
            total += histogram[r] * log_row_chance(theta, len(histogram) - 1, r)
    return total


@kernel
def em_step(histogram: np.ndarray, theta: Theta) -> Theta:
    """One step of EM with all four parameters free."""
    n = len(histogram) - 1
    patients = drivers_seen = drivers_missed = ones = zeros = stray_ones = stray_zeros = 0.0
    for r in range(n + 1):
        if histogram[r]:
            uncovered, seen, missed = _ways(theta, n, r)
            share = histogram[r] / (uncovered + seen + missed)
            patients += histogram[r]
            drivers_seen, drivers_missed = drivers_seen + share * seen, drivers_missed + share * missed
            ones += share * ((r - 1) * seen + r * missed)
            zeros += share * ((n - r) * seen + (n - r - 1) * missed)
            stray_ones, stray_zeros = stray_ones + share * r * uncovered, stray_zeros + share * (n - r) * uncovered
    if_one, if_zero = _truly_altered(theta)
    true_ones, false_zeros = drivers_seen + if_one * ones, drivers_missed + if_zero * zeros
    false_ones, true_zeros = stray_ones + (1 - if_one) * ones, stray_zeros + (1 - if_zero) * zeros
    return Theta(
        (drivers_seen + drivers_missed) / patients,
        _share(if_one * ones + if_zero * zeros, ones + zeros, theta[1]),
        _share(false_ones, false_ones + true_zeros, theta[2]),
        _share(false_zeros, false_zeros + true_ones, theta[3]),
    )


@inlined
def _share(part: float, whole: float, otherwise: float) -> float:
    return part / whole if whole > 0 else otherwise


@kernel
def fit_given_errors(histogram: np.ndarray, a: float, b: float) -> Theta:
    """The closed form without errors; with them, EM from that form, moved off the boundary."""
    n, covered, ones = len(histogram) - 1, 0, 0
    for r in range(1, n + 1):
        covered, ones = covered + histogram[r], ones + r * histogram[r]
    c, u = covered / (covered + histogram[0]), _share(ones - covered, (n - 1) * covered, 0.0)
    if a == 0 and b == 0:
        return Theta(c, u, a, b)
    c, u = min(max(c, 0.01), 0.99), min(max(u, 0.01), 0.99)
    for _ in range(100_000):
        step = em_step(histogram, Theta(c, u, a, b))
        moved, c, u = abs(step[0] - c) + step[0] * abs(step[1] - u), step[0], step[1]
        if moved < 1e-13:
            break
    return Theta(c, u, a, b) if c > 1e-10 else Theta(0.0, 0.0, a, b)


def fit_estimated_errors(histogram: np.ndarray) -> tuple[Theta, bool]:
    """The best of a bounded quasi-Newton search from several starts, and whether that search converged."""
    from scipy import optimize  # slow to load, and most scans never need it

    plain, tiny = fit_given_errors(histogram, 0.0, 0.0), 1e-12
    upper = np.array([1, 1, 0.5, 0.5])

    def cost(values: np.ndarray) -> float:
        return -max(log_likelihood(histogram, Theta(*np.clip(values, tiny, upper - tiny))), -1e300)

    starts = [
        np.clip(plain, 0.01, 0.99),
        *(np.random.default_rng(0).uniform(0.02, 0.98, (_STARTS - 1, 4)) * upper * [1, 0.6, 0.4, 1]),
    ]
    settings = {
        "jac": "3-point",
        "bounds": optimize.Bounds(0, upper),
        "options": {"ftol": 1e-15, "gtol": 1e-9, "maxfun": 50_000},
    }
    best = min(
        (optimize.minimize(cost, start, method="L-BFGS-B", **settings) for start in starts), key=lambda found: found.fun
    )
    polished = optimize.minimize(
        cost,
        best.x,
        method="Nelder-Mead",
        bounds=settings["bounds"],
        options={"xatol": 1e-9, "fatol": 1e-11, "maxfev": 20_000},
    )
    theta = Theta(*polished.x.tolist())
    better = log_likelihood(histogram, theta) > log_likelihood(histogram, plain)
    return theta if better else plain, bool(polished.success)


@kernel
def vuong_z(
    rows: np.ndarray, ones: np.ndarray, independent: np.ndarray, log_chances: np.ndarray, parameters: int
) -> tuple[float, float]:
    """z and the standard deviation, from each kind of row: its number, its ones, and its log chance under
    independence. `log_chances[r]` is the model's for a row with r ones."""
    patients = total = 0.0
    for kind in range(len(rows)):
        if rows[kind]:
            patients, total = patients + rows[kind], total + rows[kind] * (log_chances[ones[kind]] - independent[kind])
    squares = 0.0
    for kind in range(len(rows)):
        if rows[kind]:
            squares += rows[kind] * (log_chances[ones[kind]] - independent[kind] - total / patients) ** 2
    deviation = math.sqrt(squares / patients)
    bonus = (len(log_chances) - 1 - parameters) / 2 * math.log(patients)
    return (total + bonus) / math.sqrt(squares) if deviation > LEAST_DEVIATION else np.nan, deviation


@kernel
def fill_posteriors(theta: Theta, table: np.ndarray) -> None:
    """table[r]: for a row with r ones, the chance that it is covered, and that a 1 and a 0 are truly altered."""
    n, (if_one, if_zero) = len(table) - 1, _truly_altered(theta)
    for r in range(n + 1):
        uncovered, seen, missed = _ways(theta, n, r)
        total = np.float64(uncovered + seen + missed)
        table[r, 0] = (seen + missed) / total
        table[r, 1] = (seen * (1 + (r - 1) * if_one) / r + missed * if_one) / total if r else np.nan
        table[r, 2] = (missed * (1 + (n - r - 1) * if_zero) / (n - r) + seen * if_zero) / total if r < n else np.nan
