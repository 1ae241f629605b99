"""The score test of many variants from one null fit: everything but the dosage is tabulated by person."""

import numpy as np
from scipy import linalg

from fastscan.subtypes.model import Fit
from fastscan.subtypes.statistics import Scores


class Weights:
    """With g the dosage, U = g'score, B = (g^2)'curvature and V = B - H'H, where H = g'overlap is whitened by J."""

    def __init__(self, null: Fit, design: np.ndarray) -> None:
        weighted, self.columns = null.weighted(design), design.shape[1]
        blocks = [term.values[:, None, None] * (weighted.transpose(0, 2, 1) @ term.design) for term in null.terms]
        overlap = np.concatenate(blocks, axis=2)
        whitener = linalg.solve_triangular(null.cholesky(), np.eye(len(null.estimate)), lower=True)
        self.score = null.residuals @ design
        upper = np.triu_indices(self.columns)
        self.curvature = (design.T @ weighted)[:, *upper]
        #: Where each element of the symmetric B lies among the columns of `curvature`.
        self._place = np.zeros((self.columns, self.columns), np.int64)
        self._place[upper] = self._place.T[upper] = np.arange(len(upper[0]))
        #: [people, columns * parameters]
        self.overlap = (overlap.reshape(-1, len(whitener)) @ whitener.T).reshape(len(overlap), -1)

    def scores(self, centred: np.ndarray) -> tuple[Scores, np.ndarray]:
        """Scores in float64 of complete dosages [variants, people], and the diagonal of each B."""
        return self.assemble(centred @ self.score, centred**2 @ self.curvature, centred @ self.overlap)

    def assemble(self, u: np.ndarray, b: np.ndarray, h: np.ndarray) -> tuple[Scores, np.ndarray]:
        size, place = self.columns, self._place
        h = h.reshape(len(u), size, self.overlap.shape[1] // size)
        v = b[:, place].astype(float) - h @ h.transpose(0, 2, 1)
        return Scores(np.ascontiguousarray(u, float), np.ascontiguousarray(v)), b[:, np.diagonal(place)].astype(float)
