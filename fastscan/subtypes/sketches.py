"""W from stored scores, for pooled studies and exported contrasts.

A score file holds no person's row. In their place it has a *sketch*: classes of people with like outcomes, each with
its size and mean residuals. What varies within classes is taken as normal. Covariates act through a variant's
*spread*, by which its people count as more or fewer than they are.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastscan.subtypes.calibration import Prepared, Variances
from fastscan.subtypes.relatives import clustering
from fastscan.subtypes.retrospective import Evidence, Population, level_variances
from fastscan.subtypes.retrospective_kernels import LEVELS
from fastscan.subtypes.statistics import Scores

#: This much more normal variance keeps W finite where U lies just beyond the reach of the classes' means.
_BLUR = 0.02
#: The observed V is noisy for a rare allele. It gets half the say at this many minor alleles expected among cases.
_HALF_SAY = 300


def variant_sketch(size: int) -> np.dtype:
    """The counts of a variant's rounded dosages, its spread, its `Families.squares`, and its expected V."""
    triangle = size * (size + 1) // 2
    return np.dtype(
        [("levels", "u4", (LEVELS,)), ("spread", "f8"), ("squares", "f8", (2,)), ("expected", "f8", (triangle,))]
    )


class Sketch(NamedTuple):
    sizes: np.ndarray  # [classes]
    residuals: np.ndarray  # [classes, d]
    #: The variance of U at a spread of 1, if all were unrelated and as they are.
    unrelated: np.ndarray
    related: np.ndarray
    #: The cases, or the controls if there are some, but fewer.
    scarce: np.ndarray


class Contributions(NamedTuple):
    """[variants, studies, ...], all for the same allele. A study without the variant has zeros."""

    levels: np.ndarray
    spreads: np.ndarray
    squares: np.ndarray
    expected: np.ndarray
    u: np.ndarray
    v: np.ndarray

    def take(self, rows: np.ndarray) -> "Contributions":
        return Contributions(*(part[rows] for part in self))

    def of_study(self, study: int) -> "Contributions":
        return Contributions(*(part[:, study : study + 1] for part in self))


class Sketches:
    """The sketch of each study, or None where its file has none."""

    def __init__(self, sketches: Sequence[Sketch | None]) -> None:
        self.each = sketches
        self.have_relatives = any(own is not None and (own.related != own.unrelated).any() for own in sketches)

    def _stacked(self, name: str) -> np.ndarray:
        blank = next(0 * getattr(own, name) for own in self.each if own is not None)
        return np.array([blank if own is None else getattr(own, name) for own in self.each])

    def relatives(self, spreads: np.ndarray, unsketched: np.ndarray | float = 0) -> Variances | None:
        """From spreads[variants, studies], and the summed V of the studies that have no sketch."""
        if not self.have_relatives:
            return None
        faint = spreads + 1e-30  # so that a variant that no study has still has a variance
        return Variances(
            *(np.tensordot(faint, self._stacked(name), 1) + unsketched for name in ("unrelated", "related"))
        )

    @cached_property
    def _population(self) -> Population:
        present = (own for own in self.each if own is not None)
        return Population(
            [(np.column_stack([np.ones(len(own.sizes)), own.residuals]), own.sizes) for own in present], 0
        )

    def prepared(self, parts: Contributions) -> Prepared:
        """Every variant must have a spread in some study."""
        unrelated, population = self._stacked("unrelated"), self._population
        variances = level_variances(parts.levels)
        shares = np.divide(parts.spreads, variances, out=np.zeros_like(variances), where=variances > 0)
        sizes = np.array([own.sizes.sum() for own in self.each if own is not None])
        between = population.second_moments[:, 1:, 1:] * sizes[:, None, None]
        within = _positive((1 + _BLUR) * unrelated - between, _BLUR * unrelated)
        blur = parts.spreads[:, :, None, None] * (within + between * (variances == 0)[:, :, None, None])
        u = parts.u * (parts.spreads > 0)[:, :, None]
        evidence = Evidence(
            population,
            parts.levels,
            np.pad(u, ((0, 0), (0, 0), (1, 0))),
            shares,
            np.pad(blur, [(0, 0)] * 2 + [(1, 0)] * 2),
        )
        assumed, alleles = np.tensordot(parts.spreads, within + between, 1), parts.spreads @ self._stacked("scarce")
        observed = parts.v.sum(axis=1)
        say = (alleles / (alleles + _HALF_SAY) * ~np.isnan(Scores(u[:, 0], observed).quadratic()[0]))[:, None, None]
        shared = np.tensordot(parts.spreads, self._stacked("related") - unrelated, 1)
        # An allele of one ancestry meets that ancestry's subtypes, so V has a shape of its own.
        expected = parts.expected.sum(axis=1) + _BLUR * np.tensordot(parts.spreads, unrelated, 1)
        further = clustering(self._stacked("scarce") @ parts.squares, alleles)
        # W exceeds the score statistic where carriers are lacking. By how much turns on how many were expected in
        # each subtype, which a sketch knows only for the study as a whole.
        return Prepared(
            evidence, Variances(assumed, (say * observed + (1 - say) * expected + shared) * further), capped=True
        )


def _positive(matrices: np.ndarray, floors: np.ndarray) -> np.ndarray:
    """Each matrix, raised in the directions where it lies under its floor."""
    roots = np.linalg.cholesky(floors)
    values, vectors = np.linalg.eigh(np.linalg.solve(roots, np.linalg.solve(roots, matrices).mT))
    return roots @ (vectors * np.maximum(values, 1)[:, None]) @ vectors.mT @ roots.mT
