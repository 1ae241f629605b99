"""Effect sizes from stored scores, and whether they differ between studies."""

from typing import NamedTuple

import numpy as np

from fastscan.subtypes.calibration import Prepared, Variances, batches
from fastscan.subtypes.retrospective import Contrast, likelihood_ratios
from fastscan.subtypes.sketches import Contributions, Sketches
from fastscan.subtypes.statistics import Scores


class Effects(NamedTuple):
    estimate: np.ndarray  # [variants, tested]
    error: np.ndarray
    statistic: np.ndarray
    #: Whether the estimate is the retrospective fit's.
    refitted: np.ndarray


def one_step(scores: Scores, contrast: Contrast, relatives: Variances | None) -> Effects:
    """V^-1 U, which is NaN unless V is positive definite."""
    basis = np.vstack(contrast)
    whole = Scores(scores.u @ basis.T, basis @ scores.v @ basis.T)
    own, usable = whole.given_first(len(contrast.given)), ~np.isnan(whole.quadratic()[0])
    covariance = np.full(own.v.shape, np.nan)
    covariance[usable] = np.linalg.inv(own.v[usable])
    estimate = (covariance @ own.u[:, :, None])[:, :, 0]
    factors = np.ones(len(estimate)) if relatives is None else relatives.factors(scores.u, contrast)
    errors = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2) / factors[:, None])
    return Effects(estimate, errors, (estimate * own.u).sum(axis=1) * factors, np.zeros(len(estimate), bool))


def calibrate(effects: Effects, rows: np.ndarray, u: np.ndarray, prepared: Prepared, contrast: Contrast) -> None:
    """Give these `rows` the retrospective fit, which stays near the full model's where one step overshoots."""
    ratios = prepared.ratios(u, contrast)
    effects.statistic[rows], effects.estimate[rows], effects.refitted[rows] = ratios.statistic, ratios.estimate, True
    effects.error[rows] = np.sqrt(np.diagonal(np.linalg.inv(ratios.curvature), axis1=1, axis2=2))


def between_studies(parts: Contributions, sketches: Sketches, *, calibrated: bool) -> tuple[np.ndarray, np.ndarray]:
    """What separate effects gain over a common one, and its degrees of freedom.

    Without calibration this is Cochran's Q, among the studies whose V is positive definite.
    """
    count, studies, size = parts.u.shape
    everything, separate = Contrast.of_columns(0, size, size), np.full((count, studies), np.nan)

    def ratios(own: Sketches, found: Contributions) -> np.ndarray:
        statistics = np.full(count, np.nan)
        for rows in batches(np.flatnonzero(found.spreads.any(axis=1))):
            statistics[rows] = likelihood_ratios(own.prepared(found.take(rows)).evidence, everything).statistic
        return statistics

    for study in range(studies):
        separate[:, study] = (
            ratios(Sketches(sketches.each[study : study + 1]), parts.of_study(study))
            if calibrated
            else Scores(parts.u[:, study], parts.v[:, study]).quadratic()[0]
        )
    usable = ~np.isnan(separate)
    summed = Scores((parts.u * usable[:, :, None]).sum(axis=1), (parts.v * usable[:, :, None, None]).sum(axis=1))
    gain = np.maximum(
        np.nansum(separate, axis=1) - (ratios(sketches, parts) if calibrated else summed.quadratic()[0]), 0
    )
    if (relatives := sketches.relatives(parts.spreads)) is not None:
        gain *= np.trace(np.linalg.solve(relatives.actual, relatives.assumed), axis1=1, axis2=2) / size
    degrees = size * np.maximum(usable.sum(axis=1) - 1, 0)
    return np.where(degrees > 0, gain, np.nan), degrees
