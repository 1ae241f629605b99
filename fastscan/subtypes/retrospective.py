"""The retrospective likelihood ratio W, which holds the outcomes fixed and takes the genotype as random.

A person's columns are a constant, the whitened covariates x, and the score residuals r. Some combinations of r are
tested; others may be *given*, and are then treated as covariates are.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastscan.numerics.vectors import aligned_zeros
from fastscan.subtypes import retrospective_kernels as kernels
from fastscan.subtypes.retrospective_kernels import CHUNK, LEVELS, Points, Problems
from fastscan.subtypes.statistics import Scores

_MOST_STEPS, _MOST_ROUGH_STEPS = 300, 25
#: Newton's last step leaves about the square of these. W hardly depends on the fit of the covariates.
_TOLERANCE, _NUISANCE_TOLERANCE, _ROUGH_TOLERANCE = 3e-4, 4e-3, 5e-3
#: A rough fit sees this share of the people as they are, and a sample of this many for all the rest.
_KEPT_SHARE, _SAMPLED = 1 / 16, 1024


class Contrast(NamedTuple):
    """Rows are combinations of the design's columns."""

    given: np.ndarray
    tested: np.ndarray

    @classmethod
    def of_columns(cls, start: int, stop: int, size: int) -> "Contrast":
        """The columns from `start` to `stop`, given those before them."""
        return cls(np.eye(size)[:start], np.eye(size)[start:stop])


class Ratios(NamedTuple):
    """For each variant, in the units of the tested combinations."""

    statistic: np.ndarray  # NaN if a fit failed
    scores: Scores
    #: The log odds ratios that fit best, and the information about them.
    estimate: np.ndarray
    curvature: np.ndarray


class Population:
    """Groups of weighted people, laid out for the kernel. Every column but the first is centred in each group."""

    def __init__(self, groups: Sequence[tuple[np.ndarray, np.ndarray]], covariates: int) -> None:
        """Each group is its columns [people, 1 + covariates + d] and its weights."""
        self.covariates, self.width = covariates, groups[0][0].shape[1]
        self._bounds = np.cumsum([0, *(-(-len(weights) // CHUNK) for _, weights in groups)])
        table = np.zeros((self._bounds[-1] * CHUNK, self.width + 1))
        for start, (columns, weights) in zip(self._bounds[:-1] * CHUNK, groups, strict=True):
            table[start : start + len(weights)] = np.column_stack([columns, weights])
        self._chunks = aligned_zeros((self._bounds[-1], self.width + 1, CHUNK), np.float64)
        self._chunks[:] = table.reshape(-1, CHUNK, self.width + 1).mT
        #: [groups, width, width]
        self.second_moments = np.array([(columns.T * weights) @ columns / weights.sum() for columns, weights in groups])

    def fit(
        self,
        problems: Problems,
        start: tuple[np.ndarray, np.ndarray],
        steps: np.ndarray | None = None,
        *,
        most_steps: int = _MOST_STEPS,
        tolerance: float = _TOLERANCE,
        group: int | None = None,
    ) -> tuple[Points, np.ndarray]:
        """The maxima, and which were reached. `start` is parameters and values; `group` fits that one alone."""
        count, groups, features, _ = problems.mixes.shape
        points = Points(
            np.array(start[0], order="C"),
            np.array(start[1]),
            np.zeros((count, features, features)),
            np.zeros((count, groups, features, features + 1)),
        )
        converged = np.zeros(count, bool)
        kernels.maximise(
            self._chunks,
            self._bounds if group is None else self._bounds[group : group + 2],
            Problems(*(np.array(part, float, order="C") for part in problems)),
            points,
            np.zeros_like(points.parameters) if steps is None else np.ascontiguousarray(steps),
            most_steps,
            tolerance,
            kernels.workspace(groups, features, self.width),
            converged,
        )
        return points, converged


def thinned(columns: np.ndarray, covariates: int) -> Population | None:
    """A small population whose fits are close to the whole one's, and so save most of its Newton steps.

    It keeps the people with the largest residuals. A sample stands for the rest, moved to their mean and covariance.
    """
    kept = round(len(columns) * _KEPT_SHARE / CHUNK) * CHUNK
    if len(columns) < 3 * (kept + _SAMPLED):
        return None
    residuals = columns[:, 1 + covariates :]
    leverage = ((residuals @ whitener(residuals.T @ residuals).T) ** 2).sum(axis=1)
    ranked = columns[np.argsort(-leverage, kind="stable")]
    rest = ranked[kept:]
    sample = rest[(np.arange(_SAMPLED) * 2 + 1) * len(rest) // (2 * _SAMPLED)]
    moved = (sample - sample.mean(axis=0)) @ _power(np.cov(sample.T, ddof=0), -0.5) @ _power(np.cov(rest.T), 0.5)
    weights = np.append(np.ones(kept), np.full(_SAMPLED, len(rest) / _SAMPLED))
    return Population([(np.vstack([ranked[:kept], moved + rest.mean(axis=0)]), weights)], covariates)


def _power(covariance: np.ndarray, power: float) -> np.ndarray:
    """Directions without variance stay without."""
    values, vectors = np.linalg.eigh(covariance)
    live = values > 1e-12 * values.max(initial=0)
    return (vectors[:, live] * values[live] ** power) @ vectors[:, live].T


def whitener(covariance: np.ndarray) -> np.ndarray:
    """The triangular A with A covariance A' = I. A direction with next to no variance is not blown up."""
    floor = 1e-13 * np.diag(np.diagonal(covariance)) + 1e-300 * np.eye(len(covariance))
    return np.tril(np.linalg.inv(np.linalg.cholesky(covariance + floor)))


class Evidence(NamedTuple):
    """All that W needs of the variants. The arrays are [variants, groups, ...]."""

    population: Population
    counts: np.ndarray  # of each level of the rounded dosage
    sums: np.ndarray  # of the dosage times each column
    #: How many times over each group counts.
    shares: np.ndarray
    #: Further variance of the sums, which is taken as normal. [variants, groups, width, width]
    blur: np.ndarray
    rough: Population | None = None


class _Null(NamedTuple):
    """One group's fit without the tested columns, and those columns once the rest is regressed out of them."""

    logits: np.ndarray
    base: np.ndarray
    mix: np.ndarray
    score: np.ndarray
    information: np.ndarray
    blur: np.ndarray
    value: np.ndarray
    #: What the genotypes' sums with `mix` would be if the score were 0.
    expected: np.ndarray


def likelihood_ratios(evidence: Evidence, contrast: Contrast) -> Ratios:
    """W for a common effect in all groups. Each group has its own fit of the covariates and of what is given."""
    population, count = evidence.population, len(evidence.counts)
    tested = np.pad(contrast.tested, ((0, 0), (1 + population.covariates, 0)))
    # Whitening makes the cap on Newton's steps mean the same in every direction.
    white = whitener(tested @ population.second_moments.mean(axis=0) @ tested.T)
    each = [_null_fit(evidence, group, contrast.given, white @ tested) for group in range(evidence.counts.shape[1])]
    null = _Null(*(np.stack(parts, axis=1) for parts in zip(*each, strict=True)))
    score, blur = null.score.sum(axis=1), null.blur.sum(axis=1)
    problems = Problems(evidence.counts, evidence.shares, null.base, null.mix, score + null.expected.sum(axis=1), blur)
    origin = np.hstack([np.zeros_like(score), null.logits.reshape(count, null.logits[:1].size)]), null.value.sum(axis=1)
    best, converged = _fitted(evidence, problems, origin, None, _TOLERANCE)
    units = np.linalg.inv(white)
    return Ratios(
        np.where(converged, np.maximum(2 * (best.values - origin[1]), 0), np.nan),
        Scores(score @ units.T, units @ (null.information.sum(axis=1) + blur) @ units.T),
        best.parameters[:, : len(tested)] @ white,
        units @ best.curvatures @ units.T,
    )


def _fitted(
    evidence: Evidence, problems: Problems, start: tuple[np.ndarray, np.ndarray], group: int | None, tolerance: float
) -> tuple[Points, np.ndarray]:
    steps = None
    if evidence.rough is not None:
        # The thinned population may separate where the whole does not. A faint penalty keeps its answer near.
        held = problems._replace(penalties=problems.penalties + 1e-4 * np.eye(problems.targets.shape[1]))
        unknown = start[0], np.full(len(start[0]), -np.inf)
        steps = (
            evidence.rough.fit(held, unknown, most_steps=_MOST_ROUGH_STEPS, tolerance=_ROUGH_TOLERANCE)[0].parameters
            - start[0]
        )
    return evidence.population.fit(problems, start, steps, tolerance=tolerance, group=group)


def _null_fit(evidence: Evidence, group: int, given: np.ndarray, tested: np.ndarray) -> _Null:
    population, count = evidence.population, len(evidence.counts)
    counts, sums, shares, blur = (part[:, group : group + 1] for part in evidence[1:5])
    lead = 1 + population.covariates
    nuisance = np.vstack([np.eye(population.width)[1:lead], np.pad(given, ((0, 0), (lead, 0)))])
    nuisance = whitener(nuisance @ population.second_moments[group] @ nuisance.T) @ nuisance
    nuisance[np.abs(nuisance) < 1e-12] = 0  # the covariates are white already, and the kernel passes over zeros
    size, base, logits = len(nuisance), np.zeros((count, 1, population.width)), _free_logits(counts[:, 0])
    unknown, converged = np.full(count, -np.inf), np.ones(count, bool)

    def problems(mix: np.ndarray, targets: np.ndarray, penalties: np.ndarray) -> Problems:
        return Problems(counts, shares, base, np.broadcast_to(mix, (count, 1, *mix.shape)), targets, penalties)

    if size:
        ridge = np.eye(size) + nuisance @ blur[:, 0] @ nuisance.T
        start = np.hstack([np.zeros((count, size)), logits]), unknown
        fit, converged = _fitted(
            evidence, problems(nuisance, sums[:, 0] @ nuisance.T, ridge), start, group, _NUISANCE_TOLERANCE
        )
        base, logits = (fit.parameters[:, :size] @ nuisance)[:, None], fit.parameters[:, size:]
    mix = np.vstack([np.eye(population.width)[:1], nuisance, tested])
    nothing = np.zeros((count, len(mix)))
    here, _ = population.fit(
        problems(mix, nothing, np.zeros((count, len(mix), len(mix)))),
        (np.hstack([nothing, logits]), unknown),
        most_steps=0,
        group=group,
    )
    moments = here.moments[:, 0] * shares[:, :, None]
    spread, means = moments[:, :, :-1], moments[:, :, -1]
    blurred = mix @ blur[:, 0] @ mix.T
    whole = spread + blurred + 1e-12 * np.eye(len(mix))
    slopes = np.linalg.solve(whole[:, : 1 + size, : 1 + size], whole[:, : 1 + size, 1 + size :])
    residual = np.concatenate([-slopes.mT, np.broadcast_to(np.eye(len(tested)), (count, *[len(tested)] * 2))], axis=2)
    # The kernel counts genotypes from the lowest level, and its a are free, so the constant's score is 0.
    gaps = np.column_stack(
        [np.zeros(count), (sums[:, 0] - _applied(blur[:, 0], base[:, 0])) @ mix[1:].T - means[:, 1:]]
    )
    return _Null(
        logits,
        base[:, 0],
        residual @ mix,
        _applied(residual, gaps),
        residual @ spread @ residual.mT,
        residual @ blurred @ residual.mT,
        np.where(converged, here.values, np.nan),
        _applied(residual, means),
    )


def _applied(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _free_logits(counts: np.ndarray) -> np.ndarray:
    """The a of the levels that occur, in order, when everyone has the same chances."""
    present = np.take_along_axis(counts, np.argsort(counts == 0, axis=1, kind="stable"), axis=1)
    return np.log(np.where(present > 0, present, 1) / np.maximum(present[:, :1], 1)) * (present > 0)


class People:
    """One study's people, who give the evidence of their own genotypes."""

    def __init__(self, covariates: np.ndarray, residuals: np.ndarray) -> None:
        centred = covariates - covariates.mean(axis=0)
        self.covariates = centred @ whitener(centred.T @ centred / len(centred)).T
        self._table = np.column_stack([np.zeros(len(centred)), self.covariates, residuals - residuals.mean(axis=0)])
        columns = self._table + np.eye(self._table.shape[1])[0]
        self._population = Population([(columns, np.ones(len(columns)))], covariates.shape[1])
        self._rough = thinned(columns, covariates.shape[1])

    def tally(self, dosages: np.ndarray, people: np.ndarray, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The counts and sums of dosages[variant, people]."""
        counts, sums = np.zeros((len(dosages), LEVELS)), np.zeros((len(dosages), self._table.shape[1]))
        # Every eighth, and every point halfway between two, is exact in float32, but a float64 dosage may not be.
        values = np.rint(dosages * kernels.EIGHTHS) / kernels.EIGHTHS if dosages.dtype != np.float32 else dosages
        kernels.tally(np.ascontiguousarray(values, np.float32), people, np.array(means), self._table, counts, sums)
        return counts, sums

    def evidence(self, counts: np.ndarray, sums: np.ndarray) -> Evidence:
        count, width = sums.shape
        shares, blur = np.ones((count, 1)), np.broadcast_to(0.0, (count, 1, width, width))
        return Evidence(self._population, counts[:, None], sums[:, None], shares, blur, self._rough)


def level_variances(counts: np.ndarray) -> np.ndarray:
    """The variance of the rounded dosage, from the counts [..., LEVELS]. It is exactly 0 for a single level."""
    levels, people = np.arange(LEVELS), np.maximum(counts.sum(axis=-1), 1).astype(float)
    return ((counts @ levels**2.0) * people - (counts @ levels**1.0) ** 2) / (people * kernels.EIGHTHS) ** 2
