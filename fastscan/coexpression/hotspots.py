"""The loci that change many gene pairs' correlations, judged against the permuted scans' busiest loci."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fastscan.coexpression.inputs import Inputs
from fastscan.coexpression.table import locus_columns, typed_table
from fastscan.messages import log

_MOST_HOTSPOTS, _LINKED, _LEVEL = 100, 0.3, 0.05


def hotspot_table(inputs: Inputs, starts: np.ndarray, counts: np.ndarray, permuted: Sequence[int]) -> pd.DataFrame:
    """`counts` are each locus's gene pairs, and `permuted` the most that any locus has in each permuted scan.

    Genes move in groups, so one chance effect brings many pairs. Only permutations of the whole scan show how many.
    """
    calls, left, peaks = inputs.calls[starts].astype(np.float32), counts.copy(), list[int]()
    calls -= calls.mean(axis=1, keepdims=True)
    calls /= np.maximum(np.linalg.norm(calls, axis=1, keepdims=True), 1e-9)
    while left.any() and len(peaks) < _MOST_HOTSPOTS:
        peaks.append(peak := int(left.argmax()))
        linked = np.abs(calls @ calls[peak]) > _LINKED
        if inputs.chromosomes is not None:
            linked &= inputs.chromosomes[starts] == inputs.chromosomes[starts[peak]]
        left[linked] = 0
    beaten = (np.array(permuted)[:, None] >= counts[peaks]).sum(axis=0)
    p = (1 + beaten) / (1 + len(permuted)) if permuted else np.full(len(peaks), np.nan)
    if peaks and len(permuted) < 1 / _LEVEL - 1:
        log.info("hotspots.tsv lists the loci with the most gene pairs. Judging them takes --permutations 20 or more.")
    elif peaks:
        log.info(f"{np.count_nonzero(p <= _LEVEL)} hotspots have a p of at most {_LEVEL}: see hotspots.tsv.")
    places = locus_columns(inputs, starts, np.array(peaks, int), "")
    return typed_table(places | {"gene_pairs": counts[peaks], "p_value": p})
