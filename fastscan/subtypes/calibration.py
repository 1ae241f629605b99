"""Where and how the paper's p-values give way to those that hold for rare alleles, few cases and relatives."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastscan.subtypes import statistics
from fastscan.subtypes.options import USUAL_MIN_MAC
from fastscan.subtypes.retrospective import Contrast, Evidence, Ratios, likelihood_ratios
from fastscan.subtypes.statistics import (
    LOW_COUNT,
    NO_CONVERGENCE,
    NOT_POSITIVE_DEFINITE,
    Limits,
    MixedScores,
    Scores,
    Tested,
)

#: The logarithm of the paper's p-value under which it is replaced.
CALIBRATED_BELOW = math.log(1e-3)
_BATCH = 256
_MIXED = ("p_fixed", "p_random", "p_heterogeneity")


def limits_of(min_mac: float | None, *, calibrated: bool) -> Limits:
    """Calibrated error rates have been shown from 20 minor alleles. The paper's test fails under 200 at least."""
    usual = USUAL_MIN_MAC["retrospective" if calibrated else "none"]
    return Limits(usual if min_mac is None else min_mac, 20 if calibrated else 200)


class Variances(NamedTuple):
    """The variance of U that a statistic assumes, and the real one: [d, d], or one for each variant."""

    assumed: np.ndarray
    actual: np.ndarray

    def take(self, rows: np.ndarray) -> "Variances":
        return Variances(*(part if part.ndim == 2 else part[rows] for part in self))

    def factors(self, u: np.ndarray, contrast: Contrast) -> np.ndarray:
        """What a statistic of the contrast must be multiplied by, for scores that point as `u` does."""
        given, tested = contrast
        slopes = np.linalg.solve(given @ self.assumed @ given.T, given @ self.assumed @ tested.T)
        rest = tested - slopes.mT @ given
        own, shape = (rest @ u[:, :, None])[:, :, 0], (len(u), len(tested), len(tested))
        assumed, actual = (Scores(own, np.broadcast_to(rest @ v @ rest.mT, shape)).quadratic()[0] for v in self)
        with np.errstate(invalid="ignore"):
            return np.where(actual >= 0, np.where(assumed > 0, actual / assumed, 1), 1)


class Prepared(NamedTuple):
    """What W needs, for some variants."""

    evidence: Evidence
    variances: Variances | None
    #: Whether W may not exceed the score statistic of its own model.
    capped: bool = False

    def ratios(self, u: np.ndarray, contrast: Contrast) -> Ratios:
        found = likelihood_ratios(self.evidence, contrast)
        if self.capped:
            found = found._replace(statistic=np.minimum(found.statistic, found.scores.quadratic()[0]))
        if self.variances is None:
            return found
        factors = self.variances.factors(u, contrast)
        return found._replace(statistic=found.statistic * factors, curvature=found.curvature * factors[:, None, None])


#: For some rows: which of them W can be had for, and what it needs for those.
Preparer = Callable[[np.ndarray], tuple[np.ndarray, Prepared]]


def batches(rows: np.ndarray) -> list[np.ndarray]:
    return [rows[start : start + _BATCH] for start in range(0, len(rows), _BATCH)]


def correct(tested: Tested, relatives: Variances | None, prepare: Preparer | None, limits: Limits) -> None:
    """Keep the paper's p-values as the asymptotic ones, allow for relatives, and put W where it is needed."""
    rows = tested.rows
    rows["asymptotic_p"], rows["asymptotic_p_heterogeneity"] = rows["p_value"], rows["p_heterogeneity"]
    paper = rows.copy() if relatives is not None else rows
    if relatives is not None:
        _allow_for_relatives(tested, relatives)
    if prepare is None:
        return
    live = (rows["status"] <= LOW_COUNT) | np.isin(rows["status"], (NOT_POSITIVE_DEFINITE, NO_CONVERGENCE))
    doubted = {
        name: live & ~(np.minimum(rows[name], paper[name]) >= CALIBRATED_BELOW) for name in _p_values_of(tested.parts)
    }
    doubted = {name: own | doubted["p_value"] for name, own in doubted.items()}
    for chosen in batches(np.flatnonzero(np.any(list(doubted.values()), axis=0))):
        possible, prepared = prepare(chosen)
        rows["status"][chosen[~possible & (rows["status"][chosen] <= LOW_COUNT)]] = statistics.TOO_RARE
        chosen = chosen[possible]
        found = _retrospective_rows(tested, chosen, prepared)
        failed = np.isnan([found[name] for name in doubted]).any(axis=0)
        rows["status"][chosen] = np.where(failed, NO_CONVERGENCE, statistics.status_if_tested(found, limits))
        rows["retrospective_statistic"][chosen] = np.where(doubted["p_value"][chosen], found["statistic"], np.nan)
        for name, own in doubted.items():
            rows[name][chosen[own[chosen]]] = found[name][own[chosen]]
    for name in (*doubted, "retrospective_statistic"):
        rows[name][rows["status"] > LOW_COUNT] = np.nan


def _p_values_of(parts: MixedScores | None) -> list[str]:
    """Those that this test has."""
    if parts is None:
        return ["p_value"]
    fixed, heterogeneity, random = (part.u.shape[1] for part in parts)
    return [
        "p_value",
        *(name for name, size in zip(_MIXED, (fixed, random, heterogeneity + random), strict=True) if size),
    ]


def _contrasts_of(parts: MixedScores) -> list[Contrast]:
    fixed, heterogeneity, random = (part.u.shape[1] for part in parts)
    spans = (0, fixed), (fixed - heterogeneity, fixed), (fixed, fixed + random)
    return [Contrast.of_columns(start, stop, fixed + random) for start, stop in spans]


def _allow_for_relatives(tested: Tested, relatives: Variances) -> None:
    rows, scores, parts = tested
    for exact in (False, True):
        chosen = np.flatnonzero((rows["status"] <= LOW_COUNT) & (rows["refitted"] == exact))
        own, u, size, variances = rows[chosen], scores.u[chosen], scores.u.shape[1], relatives.take(chosen)
        if parts is None:
            factors = variances.factors(u, Contrast.of_columns(0, size, size))
            statistics.fill_ftop(own, scores.take(chosen).shrunk(factors))
        else:
            pairs = zip(parts.take(chosen), _contrasts_of(parts), strict=True)
            shrunk = MixedScores(*(part.shrunk(variances.factors(u, contrast)) for part, contrast in pairs))
            statistics.fill_mtop(own, shrunk, exact=exact)
        for name in _p_values_of(parts):
            rows[name][chosen] = own[name]


def _retrospective_rows(tested: Tested, chosen: np.ndarray, prepared: Prepared) -> np.ndarray:
    rows, u = tested.rows[chosen], tested.scores.u[chosen]

    def scores(contrast: Contrast) -> Scores:
        """Retrospective scores, shrunk until their statistic is W."""
        if not len(contrast.tested):
            return Scores(u[:, :0], np.zeros((len(u), 0, 0)))
        ratios = prepared.ratios(u, contrast)
        return ratios.scores.shrunk(ratios.statistic / np.maximum(ratios.scores.quadratic()[0], 1e-300))

    if tested.parts is None:
        statistics.fill_ftop(rows, scores(Contrast.of_columns(0, u.shape[1], u.shape[1])))
    else:
        statistics.fill_mtop(rows, MixedScores(*map(scores, _contrasts_of(tested.parts))), exact=True)
    return rows
