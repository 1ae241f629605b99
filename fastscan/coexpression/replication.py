"""Modules in other samples: does the correlation differ between the pattern's blocks as it did?

Each sample gets its score for the genes' correlation. The test is the correlation of those scores with what the first
run found in the sample's block. Unlike the likelihood ratio, it cannot be made small by one odd sample.
"""

from typing import Any

import numpy as np
import pandas as pd

from fastscan.coexpression.inputs import Inputs, read_inputs
from fastscan.coexpression.options import CohortOptions, ReplicateOptions
from fastscan.coexpression.table import CELLS
from fastscan.engine.replicate_command import replicate_command
from fastscan.engine.replication import TESTED, Retest, lost_covariates
from fastscan.engine.result import Result
from fastscan.engine.run import Run
from fastscan.errors import examples
from fastscan.messages import log

_MODEL = dict.fromkeys(("collapse", "keep_x", "factors", "max_ties", "covariates", "categorical"))
_FEWEST_IN_BLOCK = 5
_COMPLEMENTS = str.maketrans("ACGT", "TGCA")


def retest(options: CohortOptions, run: Run, first: Result) -> Retest:
    hits, alone = first.hits, first.record["options"].get("loci") == 1
    genes, loci = (
        hits[["gene_1", "gene_2"]].to_numpy(object),
        hits[["locus_1", "locus_2"][: 2 - alone]].to_numpy(object),
    )
    inputs, found = read_inputs(options, run, np.unique(genes)), Retest.of_none(len(hits), TESTED)
    scores, (calls, faults) = (
        dict(zip(inputs.genes, inputs.scores, strict=True)),
        _aligned(inputs, np.unique(loci), first),
    )
    for hit, row in enumerate(hits.to_dict("records")):
        blocks, weights = np.array([int(digit) for digit in row["pattern"]]), _block_correlations(row)
        found.discovery_effect[hit] = np.ptp(weights)
        if not all(name in scores for name in genes[hit]):
            found.status[hit] = "gene_absent"
        elif fault := next((faults[name] for name in loci[hit] if name in faults), None):
            found.status[hit] = fault
        else:
            cells = 2 * calls[loci[hit, 0]] + (0 if alone else calls[loci[hit, 1]])
            if np.bincount(blocks[cells], minlength=len(weights)).min() < _FEWEST_IN_BLOCK:
                found.status[hit] = "too_few_samples"
                continue
            numbers = _contrast(scores[genes[hit, 0]], scores[genes[hit, 1]], cells, weights[blocks[cells]])
            found.effect[hit], found.standard_error[hit], found.log_p[hit] = numbers
            found.status[hit] = "degenerate" if np.isnan(numbers).any() else TESTED
    return found._replace(
        effect_name="Difference in correlation",
        method="Each sample's score for the two genes' correlation was tested for a trend with the correlation that "
        "the first run found in its block of the pattern.",
        checks=lost_covariates(first, inputs.covariates),
    )


def _block_correlations(hit: dict[str, Any]) -> np.ndarray:
    blocks = [int(digit) for digit in hit["pattern"]]
    sizes, r = (np.nan_to_num([hit[f"{name}_{cell}"] for cell in CELLS]) for name in "nr")
    return np.bincount(blocks, sizes * r) / np.bincount(blocks, sizes)


def _contrast(x: np.ndarray, y: np.ndarray, cells: np.ndarray, expected: np.ndarray) -> tuple[float, float, float]:
    """The difference in correlation between the extreme blocks, its standard error, and the one-sided log p."""
    from scipy import stats  # slow to load, and every scan imports this module

    sizes = np.maximum(np.bincount(cells), 1)
    x, y = (own - (np.bincount(cells, own) / sizes)[cells] for own in (x, y))
    with np.errstate(divide="ignore", invalid="ignore"):
        x, y, trend = x / x.std(), y / y.std(), (expected - expected.mean()) / np.ptp(expected)
        pulls = x * y - np.mean(x * y) * (x * x + y * y) / 2
        effect, freedom = pulls @ trend / (trend @ trend), len(x) - 2
        error = np.sqrt(np.square(pulls - effect * trend).sum() / freedom / (trend @ trend))
        return effect, error, stats.t.logsf(effect / error, freedom) if pulls.std() > 1e-9 else np.nan


def _aligned(inputs: Inputs, wanted: np.ndarray, first: Result) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """The calls of each marker with the first run's meaning, and the status of each marker that has none."""
    coding, calls, faults, assumed = inputs.coding, {}, {}, []
    for name, row in zip(wanted, pd.Index(inputs.markers).get_indexer(wanted), strict=True):
        if row < 0 or coding.mirrored is None:
            faults[name] = "marker_absent"
            continue
        # Version 0.1 recorded no alleles, and turned no marker.
        *theirs, was_turned = first.details.get("coding", {}).get(name, (None, None, False))
        own = [str(allele) for allele in coding.alleles[row]]
        if set(own) != set(theirs) and coding.by_allele and first.details.get("by_allele"):
            own = [allele.upper().translate(_COMPLEMENTS) for allele in own]
            if set(own) != set(theirs):
                faults[name] = "alleles_differ"
                continue
        assumed += [name] * (set(own) != set(theirs))
        exchanged = own != theirs and own[::-1] == theirs
        calls[name] = (coding.mirrored if exchanged ^ was_turned ^ coding.turned[row] else inputs.calls)[row]
    if assumed:
        log.warning(
            f"The first run does not show the same genotype codes for {examples(assumed, 3)}, so each file's first "
            "code is taken for the same parent. If that is wrong, hits fail to replicate: turn them with --codes."
        )
    return calls, faults


replicate = replicate_command("coexpression", ReplicateOptions, retest, _MODEL)
