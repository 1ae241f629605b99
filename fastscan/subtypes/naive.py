"""Two-stage polytomous regression as Zhang et al. (2021) state it, in plain NumPy and SciPy.

This is the readable definition, the tests' oracle and the benchmarks' baseline. It shares no code with the scan.
`outcomes[person, 1 + subtypes]` says which outcomes remain possible, "control" being the first. A model is a
list of (variable, design), beside the free intercepts.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

__all__ = ["Fit", "fit", "ftop", "mtop", "outcomes_of", "score", "weighted_chi2_tail"]

Model = list[tuple[np.ndarray, np.ndarray]]


class Fit(NamedTuple):
    estimate: np.ndarray
    log_likelihood: float
    information: np.ndarray
    stacked: np.ndarray  # each person's D
    residuals: np.ndarray  # q - p
    weights: np.ndarray  # each person's W


def outcomes_of(case: np.ndarray, markers: np.ndarray, least_cases: int = 11) -> tuple[np.ndarray, np.ndarray]:
    """The kept subtypes' marker values, and the outcomes. A case with none left has to be removed."""
    complete = markers[case & ~np.isnan(markers).any(axis=1)]
    combinations = (values[::-1] for values in itertools.product(*(np.unique(column) for column in complete.T[::-1])))
    subtypes = np.array([values for values in combinations if (complete == values).all(axis=1).sum() >= least_cases])
    agrees = [case & ((markers == values) | np.isnan(markers)).all(axis=1) for values in subtypes]
    return subtypes, np.column_stack([~case, *agrees])


def _at(outcomes: np.ndarray, stacked: np.ndarray, estimate: np.ndarray) -> Fit:
    eta = np.column_stack([np.zeros(len(stacked)), stacked @ estimate])
    eta[:, 0] = 0 if outcomes[:, 0].any() else -np.inf  # case-only data have no outcome "control"
    seen = np.where(outcomes, eta, -np.inf)
    p, q = special.softmax(eta, axis=1)[:, 1:], special.softmax(seen, axis=1)[:, 1:]
    identity = np.eye(p.shape[1])
    weights = p[:, :, None] * (identity - p[:, None]) - q[:, :, None] * (identity - q[:, None])
    log_likelihood = (special.logsumexp(seen, axis=1) - special.logsumexp(eta, axis=1)).sum()
    return Fit(
        estimate, log_likelihood, np.tensordot(stacked, weights @ stacked, ((0, 1), (0, 1))), stacked, q - p, weights
    )


def fit(outcomes: np.ndarray, model: Model, start: np.ndarray | None = None) -> Fit:
    """Maximum likelihood by Newton's method. `start` may leave out the last parameters."""
    counts = outcomes[outcomes.sum(axis=1) == 1].sum(axis=0)
    controls = bool(counts[0])
    intercepts = np.eye(len(counts) - 1)[:, 1 - controls :]
    stacked = np.concatenate(
        [values[:, None, None] * design for values, design in [(np.ones(len(outcomes)), intercepts), *model]], axis=2
    )
    if start is None:
        start = (
            np.log(counts[1:] / counts[1:].sum() * (len(outcomes) / counts[0] - 1))
            if controls
            else np.log(counts[2:] / counts[1])
        )
    current = _at(outcomes, stacked, np.pad(start, (0, stacked.shape[2] - len(start))))
    for _ in range(100):
        step = np.linalg.solve(current.information, np.tensordot(stacked, current.residuals, ((0, 1), (0, 1))))
        if np.abs(step).max() < 1e-10:
            return current
        while (trial := _at(outcomes, stacked, current.estimate + step)).log_likelihood < current.log_likelihood - 1e-9:
            step /= 2
        current = trial
    raise ArithmeticError("the fit does not converge")


def score(fitted: Fit, dosage: np.ndarray, design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """U and V for adding the dosage, with `design`, to a fitted model."""
    added = dosage[:, None, None] * design
    weighted = fitted.weights @ added
    b, h = (np.tensordot(left, weighted, ((0, 1), (0, 1))) for left in (added, fitted.stacked))
    return dosage @ fitted.residuals @ design, b - h.T @ np.linalg.solve(fitted.information, h)


def ftop(fitted: Fit, dosage: np.ndarray, design: np.ndarray) -> tuple[float, float]:
    """The fixed-effect score statistic and its p-value."""
    u, v = score(fitted, dosage, design)
    statistic = float(u @ np.linalg.solve(v, u))
    return statistic, float(stats.chi2.sf(statistic, len(u)))


def mtop(
    outcomes: np.ndarray, model: Model, null: Fit, dosage: np.ndarray, fixed: np.ndarray, random: np.ndarray
) -> dict[str, float]:
    """The mixed-effect test. `fixed` starts with the constant column; `null` is the fit of `model`."""
    u, v = score(fit(outcomes, [*model, (dosage, fixed)], null.estimate), dosage, random)
    p_fixed, p_random = ftop(null, dosage, fixed)[1], weighted_chi2_tail(np.linalg.eigvalsh(v), u @ u)
    p_heterogeneity = p_random
    if fixed.shape[1] > 1:
        shared = fit(outcomes, [*model, (dosage, fixed[:, :1])], null.estimate)
        p_heterogeneity = stats.combine_pvalues([ftop(shared, dosage, fixed[:, 1:])[1], p_random]).pvalue
    p_value = stats.combine_pvalues([p_fixed, p_random]).pvalue
    return {"p_value": p_value, "p_fixed": p_fixed, "p_random": p_random, "p_heterogeneity": p_heterogeneity}


def weighted_chi2_tail(weights: np.ndarray, x: float) -> float:
    """P(sum of weights times chi-squares > x), by inverting its transform along a ray from the saddle point."""
    weights, x = weights / weights.max(), x / weights.max()
    c = optimize.brentq(lambda t: (weights / (1 - 2 * weights * t)).sum() - x - 1 / t, 1e-12, 0.5 - 1e-12)
    ray = np.exp(0.1 * np.arange(-300, 301) + 1j * np.pi / 3) / np.sqrt(
        2 * ((weights / (1 - 2 * weights * c)) ** 2).sum() + c**-2
    )
    t = c + ray
    integrand = np.exp(-np.log(1 - 2 * np.outer(t, weights)).sum(axis=1) / 2 - t * x) / t
    return min(float(0.1 / np.pi * (ray * integrand).imag.sum()), 1.0)
