"""How far a scan's hits can be trusted: the false discovery rate, and the sensitivity of the PA-score."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastscan.coexpression import model
from fastscan.coexpression.loci import testable_pairs
from fastscan.coexpression.options import ScanOptions
from fastscan.coexpression.tiles import Criteria, ModuleScan, modules_of, usual_pa_cutoff
from fastscan.engine.tally import Tally
from fastscan.messages import log
from fastscan.numerics.tails import chi2_quantile

_RANDOM_MODULES = 100_000
_PERMUTED_PAIRS = 100_000
_WARN_FROM_FDR = 0.2


def overall_rate(gene_pairs: int, repeats: list[Tally]) -> dict[str, Any]:
    """The false discovery rate of the whole list of gene pairs, for the log and the record."""
    permuted = [repeat.counts["gene_pairs"] for repeat in repeats]
    rate = min(float(np.mean(permuted)) / gene_pairs, 1.0) if gene_pairs else None
    found = f"Permuted scans give {np.mean(permuted):,.1f} gene pairs on average, against {gene_pairs:,} real ones"
    if rate is not None and rate >= _WARN_FROM_FDR:
        log.warning(f"{found}: a false discovery rate of {rate:.2g}. Go by the column fdr, or lower --max-p.")
    else:
        log.info(f"{found}.")
    return {"permuted_gene_pairs": permuted, "fdr": rate}


def permuted_scans(cross: model.Cross, criteria: Criteria, options: ScanOptions) -> Iterator[ModuleScan]:
    """Scans with the samples of the whole expression matrix shuffled at once."""
    for number in range(options.permutations):
        order = np.random.default_rng([options.seed, number + 1]).permutation(cross.scores.shape[1])
        yield ModuleScan(
            cross._replace(scores=np.ascontiguousarray(cross.scores[:, order])),
            criteria,
            max(options.top, _PERMUTED_PAIRS),
        )


def false_discovery_rates(hits: np.ndarray, repeats: list[Tally]) -> np.ndarray:
    """At each hit's p: permuted scans' mean number of gene pairs that good, over the real scan's."""
    _, leaders = np.unique(modules_of(hits)[:, :2], axis=0, return_index=True)
    thresholds = hits["score"] * (1 - 1e-9)

    def as_good(scores: np.ndarray) -> np.ndarray:
        return len(scores) - np.searchsorted(np.sort(scores), thresholds)

    false = np.zeros(len(hits))
    for repeat in repeats:
        count, was_cut = as_good(repeat.hits["score"]), len(repeat.hits) < repeat.counts["gene_pairs"]
        false += np.where(was_cut & (count == len(repeat.hits)), np.nan, count)
    return np.minimum(false / len(repeats) / as_good(hits["score"][leaders]), 1)


def sensitivity(
    cross: model.Cross, criteria: Criteria, pa_scores: np.ndarray, options: ScanOptions
) -> dict[str, float]:
    """The paper's estimate of the share of hits that PA keeps; under the exact screen, the measured share too."""
    quantile, generator = chi2_quantile(options.max_p), np.random.default_rng(options.seed)
    cutoff = usual_pa_cutoff(options.max_p) if criteria.pa_cutoff is None else criteria.pa_cutoff
    pairs = generator.integers(len(cross.calls), size=(2, 10 * _RANDOM_MODULES))
    testable = np.zeros(pairs.shape[1], bool)
    pairs.sort(axis=0)
    for loci, valid in testable_pairs(cross.calls, criteria.min_cell):
        inside = (pairs[0] >= loci.start) & (pairs[0] < loci.stop)
        testable[inside] = valid[pairs[0, inside] - loci.start, pairs[1, inside]]
    pairs, genes = pairs[:, testable][:, :_RANDOM_MODULES], len(cross.scores)
    first = generator.integers(genes, size=len(pairs[0]))
    second = (first + generator.integers(1, genes, len(first))) % genes
    sums = model.cell_sums(cross, np.column_stack([first, second, *pairs]))
    sums = sums[:, ~model.is_degenerate(sums)]
    kept = model.pa_score(sums) - model.likelihood_ratios(sums, np.inf)[:, -1] > cutoff - quantile
    found = {"pa_sensitivity_estimate": float(kept.mean()) if len(kept) else np.nan}
    if criteria.pa_cutoff is None and len(pa_scores):
        found["pa_sensitivity"] = float((pa_scores > cutoff).mean())
    return found
