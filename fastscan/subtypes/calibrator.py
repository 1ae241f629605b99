"""Calibrates the tests of one study, from its own people and their genotypes."""

import functools
from collections.abc import Callable

import numpy as np

from fastscan.io.contents.blocks import Block
from fastscan.subtypes import calibration
from fastscan.subtypes.calibration import Prepared, Variances
from fastscan.subtypes.inputs import Study
from fastscan.subtypes.relatives import Families, clustering
from fastscan.subtypes.retrospective import Contrast, People, level_variances, likelihood_ratios
from fastscan.subtypes.statistics import Limits, Tested

#: With under this share of its usual V, a variant is a function of the covariates.
EXPLAINED = 1e-8
_PIECE_DOSAGES = 500_000


class Calibrator:
    def __init__(self, study: Study, limits: Limits, *, retrospective: bool) -> None:
        self.retrospective, self._limits = retrospective, limits
        self._columns, self._samples = study.columns, len(study.genotypes.samples)
        self.residuals = study.null.residuals @ study.design.matrix
        self.people = People(np.column_stack([term.values for term in study.null.terms])[:, 1:], self.residuals)
        white, cases = self.people.covariates, int(study.null.outcomes.possible.any(axis=1).sum())
        self.families = Families(self.residuals - white @ (white.T @ self.residuals) / len(white), study.relatives)
        #: The cases, or the controls if there are some, but fewer.
        self.scarce = min(cases, len(white) - cases) or cases
        self.relatives = None if study.relatives is None else self.families.variances

    def correct(self, block: Block, tested: Tested) -> None:
        prepare = functools.partial(self.prepared, block, tested) if self.retrospective else None
        calibration.correct(tested, self.relatives, prepare, self._limits)

    def prepared(self, block: Block, tested: Tested, chosen: np.ndarray) -> tuple[np.ndarray, Prepared]:
        """For which of the `chosen` rows W can be had, and what it needs for those."""
        means = 2 * tested.rows["frequency"]
        counts, sums = self.tally(block, chosen, means)
        variances, usual = level_variances(counts), np.diagonal(self.families.variances.assumed)
        left = np.abs(np.diagonal(tested.scores.v[chosen], axis1=1, axis2=2)) / usual
        possible, related = (variances > 0) & (left.max(axis=1) > EXPLAINED * variances), self.relatives
        if related is not None:
            squares = self.of_centred(self.families.squares, block, chosen[possible], means)
            related = Variances(
                related.assumed, related.actual * clustering(squares, variances[possible] * self.scarce)
            )
        return possible, Prepared(self.people.evidence(counts[possible], sums[possible]), related)

    def tally(self, block: Block, chosen: np.ndarray, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = (
            self.people.tally(block.take(own).dosages(self._samples), self._columns, means[own])
            for own in self._pieces(chosen)
        )
        counts, sums = map(np.concatenate, zip(*found, strict=True))
        return counts, sums

    def of_centred(
        self, function: Callable[[np.ndarray], np.ndarray], block: Block, chosen: np.ndarray, means: np.ndarray
    ) -> np.ndarray:
        """A function of the `chosen` variants' centred dosages, taken in pieces that stay in cache."""
        pieces = (
            block.take(own).dosages(self._samples).take(self._columns, axis=1) - means[own, None]
            for own in self._pieces(chosen)
        )
        return np.concatenate([function(np.where(np.isnan(piece), 0, piece)) for piece in pieces])

    def _pieces(self, chosen: np.ndarray) -> list[np.ndarray]:
        return np.array_split(chosen, max(min(len(chosen) * self._samples // _PIECE_DOSAGES, len(chosen)), 1))

    def compile(self) -> None:
        if self.retrospective:
            nothing = self.people.tally(np.zeros((0, self._samples), np.float32), self._columns, np.zeros(0))
            size = self.residuals.shape[1]
            likelihood_ratios(self.people.evidence(*nothing), Contrast.of_columns(0, size, size))
