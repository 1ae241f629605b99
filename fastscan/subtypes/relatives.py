"""What related people do to the variance of the scores."""

import numpy as np

from fastscan.errors import InputError
from fastscan.io.cohorts.relatives import Relatives
from fastscan.messages import log
from fastscan.subtypes.calibration import Variances

#: An allele counts as rare while fewer copies of it are expected among the cases.
_RARE = 200


class Families:
    def __init__(self, residuals: np.ndarray, relatives: Relatives | None) -> None:
        """`residuals` [people, d] have the covariates regressed out. Genotypes correlate by twice the kinship."""
        self._first, self._second, kinship = relatives or Relatives(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
        alone, shared = residuals.T @ residuals, (residuals[self._first].T * 2 * kinship) @ residuals[self._second]
        #: The variance of U for a genotype of variance 1, without and with the relatives.
        self.variances = Variances(alone, alone + shared + shared.T)
        white = residuals @ np.linalg.cholesky(np.linalg.inv(alone))
        ratios = np.linalg.eigvals(np.linalg.solve(*self.variances)).real
        if ratios.min() < 0.01:
            raise InputError(
                "--kinship leaves the scores without variance, as when every case is the twin or duplicate of a "
                "control. Check that it belongs to these samples, and leave out the duplicates."
            )
        if len(kinship):
            log.info(f"Relatives multiply the variance of the scores by {ratios.min():.3f} to {ratios.max():.3f}.")
        self.leverages, self._usual = (white**2).sum(axis=1), ratios.mean()
        self._products = 2 * (white[self._first] * white[self._second]).sum(axis=1)

    def squares(self, centred: np.ndarray) -> np.ndarray:
        """[variants, 2]: the size of the people's own terms of U, and of the families' over its usual share."""
        own = centred**2 @ self.leverages
        shared = (centred[:, self._first] * centred[:, self._second]) @ self._products
        return np.column_stack([own, (own + shared) / self._usual])


def clustering(squares: np.ndarray, alleles: np.ndarray) -> np.ndarray:
    """How many times further the variance must be raised, for variants with `alleles` expected among the cases.

    The far tail of a rare allele's statistic is made by a few families whose cases all carry it. The average over
    all families does not cover that. This variant's own excess covers it twenty times over in simulation, and the
    square root of it about once.
    """
    excess = np.divide(squares[:, 1], squares[:, 0], out=np.ones(len(squares)), where=squares[:, 0] > 0)
    return np.where(alleles < _RARE, np.sqrt(np.maximum(excess, 1)), 1)[:, None, None]
