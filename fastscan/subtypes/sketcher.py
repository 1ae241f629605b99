"""Makes what a score file needs for later calibration: the study's sketch, and its part for each variant."""

import numpy as np
from scipy import linalg

from fastscan.io.contents.blocks import Block
from fastscan.subtypes.calibrator import EXPLAINED
from fastscan.subtypes.sketches import Sketch, variant_sketch
from fastscan.subtypes.statistics import CONSTANT, TOO_OFTEN_MISSING
from fastscan.subtypes.tester import Tester

#: People with the same outcome are cut into classes by the size of their residuals, at these quantiles.
_CUTS, _LEAST_CLASS = (0.25, 0.5, 0.75, 0.9, 0.97, 0.99, 0.997), 10


class Sketcher:
    def __init__(self, tester: Tester) -> None:
        self._calibrator = calibrator = tester.calibrator
        null, design, residuals = tester.study.null, tester.study.design.matrix, calibrator.residuals
        classes = _classes(null.outcomes.possible, calibrator.families.leverages)
        self.sketch = Sketch(
            np.array([len(own) for own in classes]),
            np.array([residuals[own].mean(axis=0) for own in classes]) - residuals.mean(axis=0),
            *calibrator.families.variances,
            np.array(calibrator.scarce),
        )
        # What each person is expected to add to V before the outcome is seen, scaled for the markers that are unknown.
        means = null.p @ design
        complete = np.tensordot(null.p, design[:, :, None] * design[:, None], 1) - means[:, :, None] * means[:, None]
        scaling = linalg.sqrtm(self.sketch.unrelated @ np.linalg.inv(complete.sum(axis=0))).real
        expected = scaling @ complete @ scaling.T
        spreads = np.tensordot(expected, np.linalg.inv(self.sketch.unrelated), 2) / design.shape[1]
        self._weights = np.column_stack([spreads, expected[:, *np.triu_indices(design.shape[1])]])
        self._dtype = variant_sketch(design.shape[1])

    def of_variants(self, block: Block, rows: np.ndarray) -> np.ndarray:
        live, means = np.flatnonzero(~np.isin(rows["status"], (CONSTANT, TOO_OFTEN_MISSING))), 2 * rows["frequency"]
        found, sums = np.zeros(len(rows), self._dtype), self._calibrator.of_centred(self._sums, block, live, means)
        found["levels"][live] = self._calibrator.tally(block, live, means)[0]
        found["spread"][live], found["expected"][live], found["squares"][live] = sums[:, 0], sums[:, 1:-2], sums[:, -2:]
        return found

    def _sums(self, centred: np.ndarray) -> np.ndarray:
        """The spread (the dosage's weighted variance about its regression on the covariates), and the rest."""
        white = self._calibrator.people.covariates
        explained = centred @ white / len(white)
        spread = (centred - explained @ white.T) ** 2 @ self._weights
        spread[spread[:, 0] <= EXPLAINED * (explained**2).sum(axis=1)] = 0
        return np.column_stack([spread, self._calibrator.families.squares(centred)])


def _classes(possible: np.ndarray, sizes: np.ndarray) -> list[np.ndarray]:
    _, outcome = np.unique(np.packbits(possible, axis=1), axis=0, return_inverse=True)
    order, classes = np.lexsort((sizes, outcome.ravel())), []
    for own in np.split(order, np.cumsum(np.bincount(outcome.ravel()))[:-1]):
        cuts = [0]
        for cut in (int(share * len(own)) for share in _CUTS):
            if min(cut - cuts[-1], len(own) - cut) >= _LEAST_CLASS:
                cuts.append(cut)
        classes += np.split(own, cuts[1:])
    return classes
