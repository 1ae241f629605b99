"""From expression to normal scores: which genes can be tested, and what is regressed out of them first."""

from typing import NamedTuple

import numpy as np

from fastscan.coexpression.marginal import normal_scores
from fastscan.coexpression.options import BEARABLE_TIES
from fastscan.errors import InputError, examples
from fastscan.messages import log

#: Regression must leave at least this share of the samples' degrees of freedom.
_LEAST_FREEDOM = 0.5
_GENES_PER_FACTOR = 5
#: Residuals whose median skewness is larger, and larger than chance would make it, are not of an additive model.
_SKEWED, _JUDGED_GENES = 0.4, 2000


class Nuisance(NamedTuple):
    covariates: np.ndarray  # [samples, columns]
    factors: int
    #: The genes whose principal components those are, and which show the scale of the expression.
    everything: np.ndarray


class _Fit(NamedTuple):
    basis: np.ndarray  # [samples, columns], orthonormal
    explained: float
    skewness: float

    @classmethod
    def of(cls, nuisance: Nuisance) -> "_Fit":
        genes, explained = nuisance.everything, 0.0
        basis = np.linalg.qr(np.column_stack([np.ones(genes.shape[1]), nuisance.covariates]))[0]
        if nuisance.factors:
            components, explained = _components(_residuals(genes, basis), nuisance.factors)
            basis = np.column_stack([basis, components])
        scaled = _scaled(_residuals(genes[judged_genes(len(genes))], basis))
        return cls(basis, explained, float(np.median((scaled**3).mean(axis=1))) if len(scaled) else 0)


def judged_genes(count: int) -> np.ndarray:
    return np.arange(0, count, -(-count // _JUDGED_GENES))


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
    if _GENES_PER_FACTOR * nuisance.factors > len(nuisance.everything):
        log.warning(
            f"With only {len(nuisance.everything):,} genes, --factors {nuisance.factors} takes out much of the tested "
            "genes' own correlation. Give all genes, and choose among them with --genes."
        )
    fit = _Fit.of(nuisance)
    if fit.skewness > max(_SKEWED, 3 * (6 / samples / min(len(nuisance.everything), _JUDGED_GENES)) ** 0.5):
        told = f"The expression is skewed (by {fit.skewness:.2g}), as counts or TPM are before logarithms are taken."
        if (logged := _on_log_scale(values, nuisance, fit)) is None:
            log.warning(f"{told} Adjusting on this scale can make false hits: give it as logarithms.")
        else:
            log.warning(f"{told} Adjusting on this scale would make false hits, so its logarithms are adjusted.")
            values, fit = logged
    if nuisance.factors:
        log.info(f"{nuisance.factors} factors hold {fit.explained:.0%} of the genes' variance.")
    residuals = _residuals(values, fit.basis)
    # What the covariates explain wholly is left with rounding errors, which ranks would blow up.
    residuals[residuals.std(axis=1) < 1e-9 * np.nanstd(values, axis=1)] = 0
    return normal_scores(np.where(np.isnan(values), np.nan, residuals))


def _on_log_scale(values: np.ndarray, nuisance: Nuisance, plain: _Fit) -> tuple[np.ndarray, _Fit] | None:
    """None unless logarithms exist and are less skewed. A zero counts as half the gene's least other value."""
    if (values < 0).any() or (nuisance.everything < 0).any():
        return None

    def logged(own: np.ndarray) -> np.ndarray:
        least = np.where(own > 0, own, np.inf).min(axis=1, keepdims=True)
        return np.log(np.maximum(own, np.where(np.isfinite(least), least / 2, 1)))

    fit = _Fit.of(nuisance._replace(everything=logged(nuisance.everything)))
    return (logged(values), fit) if abs(fit.skewness) < plain.skewness else None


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


def _scaled(residuals: np.ndarray) -> np.ndarray:
    """The genes that vary, each with a variance of 1."""
    spreads = residuals.std(axis=1)
    varying = spreads > 1e-9 * spreads.max()
    return residuals[varying] / spreads[varying, None]


def _components(residuals: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """With their share of the variance. Genes are scaled first, so that a few wide ones do not decide them."""
    scaled = _scaled(residuals)
    by_gene = len(scaled) < scaled.shape[1]
    variances, vectors = np.linalg.eigh(scaled @ scaled.T if by_gene else scaled.T @ scaled)
    leading = np.linalg.qr(scaled.T @ vectors[:, -count:])[0] if by_gene else vectors[:, -count:]
    return leading, variances[-count:].sum() / variances.sum()
