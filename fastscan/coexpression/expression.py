"""From expression to normal scores: which genes can be tested, and what is regressed out of them first."""

from typing import NamedTuple

import numpy as np

from fastscan.coexpression.marginal import normal_scores
from fastscan.coexpression.options import BEARABLE_TIES
from fastscan.errors import InputError, examples
from fastscan.messages import log

#: Regression must leave at least this share of the samples' degrees of freedom.
_LEAST_FREEDOM = 0.5


class Nuisance(NamedTuple):
    covariates: np.ndarray  # [samples, columns]
    factors: int
    #: The genes whose principal components those are.
    everything: np.ndarray


def tied_shares(values: np.ndarray) -> np.ndarray:
    """Each gene's share of samples at its commonest value, or else without one, as those all score 0."""
    ordered, places = np.sort(values, axis=1), np.arange(values.shape[1])
    starts = np.maximum.accumulate(np.where(np.diff(ordered, axis=1, prepend=np.nan) == 0, 0, places), axis=1)
    return np.maximum((places - starts + 1).max(axis=1), np.isnan(values).sum(axis=1)) / values.shape[1]


def usable_genes(genes: np.ndarray, values: np.ndarray, max_ties: float) -> np.ndarray:
    """Tied values leave a cell with next to no spread, which the model can only take for a strong correlation."""
    constant = ~(np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1))
    if constant.any():
        log.info(f"Dropped {constant.sum():,} constant genes: {examples(genes[constant])}.")
    shares = tied_shares(values) * ~constant
    # One sample's value is no tie, however few samples there are.
    tied = shares > max(max_ties, 1 / values.shape[1])
    if tied.any():
        log.warning(
            f"{tied.sum():,} genes have the same value, such as zero, in over {max_ties:.0%} of samples, and are set "
            f"aside: {examples(genes[tied])}. So many ties give p-values that are far too small. --max-ties sets the "
            "limit."
        )
    elif (beyond := np.count_nonzero(shares > BEARABLE_TIES)) and max_ties > BEARABLE_TIES:
        log.warning(
            f"{beyond:,} genes have tied values in over {BEARABLE_TIES:.0%} of samples, and --max-ties keeps them. "
            "Their p-values can be far too small."
        )
    return ~(constant | tied)


def adjusted_scores(values: np.ndarray, nuisance: Nuisance) -> np.ndarray:
    samples, wanted = values.shape[1], nuisance.covariates.shape[1] + nuisance.factors
    if not wanted:
        return normal_scores(values)
    if wanted > _LEAST_FREEDOM * samples or 2 * nuisance.factors > len(nuisance.everything):
        raise InputError(
            f"{nuisance.covariates.shape[1]} columns of covariates and {nuisance.factors} --factors are too many for "
            f"{samples:,} samples and {len(nuisance.everything):,} genes. Give under half as many as either."
        )
    basis = np.linalg.qr(np.column_stack([np.ones(samples), nuisance.covariates]))[0]
    if nuisance.factors:
        basis = np.column_stack([basis, _components(_residuals(nuisance.everything, basis), nuisance.factors)])
    residuals = _residuals(values, basis)
    # What the covariates explain wholly is left with rounding errors, which ranks would blow up.
    residuals[residuals.std(axis=1) < 1e-9 * np.nanstd(values, axis=1)] = 0
    return normal_scores(np.where(np.isnan(values), np.nan, residuals))


def _residuals(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """A missing value takes the fitted one."""
    gaps = np.isnan(values)
    filled = np.where(gaps, 0, values).astype(float)
    residuals = filled - filled @ basis @ basis.T
    for gene in np.flatnonzero(gaps.any(axis=1)):
        known = ~gaps[gene]
        slopes = np.linalg.lstsq(basis[known], filled[gene, known])[0]
        residuals[gene] = np.where(known, filled[gene] - basis @ slopes, 0)
    return residuals


def _components(residuals: np.ndarray, count: int) -> np.ndarray:
    """Of the genes scaled to one variance, so that a few wide ones do not decide them."""
    spreads = residuals.std(axis=1)
    varying = spreads > 1e-9 * spreads.max()
    scaled = residuals[varying] / spreads[varying, None]
    by_gene = len(scaled) < scaled.shape[1]
    variances, vectors = np.linalg.eigh(scaled @ scaled.T if by_gene else scaled.T @ scaled)
    log.info(f"{count} factors hold {variances[-count:].sum() / variances.sum():.0%} of the genes' variance.")
    return np.linalg.qr(scaled.T @ vectors[:, -count:])[0] if by_gene else vectors[:, -count:]
