"""Replication on real data: TCGA's held-out patients, and the yeast cross in a second condition."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import fastscan
from benchmarks.measuring import QUIET, Setting, table
from benchmarks.survival_validation import ADJUSTED, deletions
from fastscan import coexpression, exclusivity, survival

_HEADER = ["scan", "significant", "tested", "replicate", "p under 0.05", "by chance", "by power"]


def _row(name: str, significant: int, result: fastscan.Result) -> list[Any]:
    summary = result.record["replication"]
    counts = (summary[own] for own in ("tested", "replicated", "nominal", "expected_by_chance", "expected_by_power"))
    return [name, int(significant), *map(round, counts)]


def _tcga(setting: Setting) -> Iterator[str]:
    if (folder := setting.real("tcga")) is None:
        return
    (calls, clinical), rows = deletions(setting, folder, 16), []
    options: dict[str, Any] = QUIET | {"holdout": 0.5, "top": 200}
    permutation = np.random.default_rng(0).permutation
    shuffled = clinical.assign(sample=clinical.groupby("cancer_type")["sample"].transform(permutation))
    models: dict[str, tuple[pd.DataFrame, dict[str, Any]]] = {
        "survival triplets, the paper's model": (clinical, {}),
        "within types, with age and burden": (clinical, ADJUSTED),
        "the same, with survival permuted": (shuffled, ADJUSTED),
    }
    for name, (patients, model) in models.items():
        result = survival.scan_triplets(calls, patients, **options | model)
        rows.append(_row(name, result.record["significant"], result))
    options |= {"sequenced": folder / "pancan_mutations_samples.tsv", "clinical": clinical, "strata": "cancer_type"}
    for direction in ("exclusive", "co-occurring"):
        options |= {"size": 2, "most_altered": 1000, "burden": True, "direction": direction}
        result = exclusivity.scan(folder / "pancan_mutations.tsv.gz", **options)
        rows.append(_row(f"{direction} pairs, within types and burden", (result.hits["q_value"] <= 0.05).sum(), result))
    yield table(
        f"The best 200 hits in half of TCGA ({len(calls):,} genes for survival), in the other half:", _HEADER, rows
    )


def _yeast(setting: Setting) -> Iterator[str]:
    if (folder := setting.real("yeast")) is None:
        return
    genotypes, glucose, ethanol = (
        folder / f"smith2008_{name}.tsv.gz" for name in ("genotypes", "expression_glucose", "expression_ethanol")
    )
    out = setting.folder / "glucose_2_1e-12"  # the coexpression part leaves it there
    if not (out / "run.json").exists():
        coexpression.scan(genotypes, glucose, merge_within=3, out=out, **QUIET)
    result = coexpression.replicate(out, genotypes, ethanol, quiet=True)
    row = _row("two loci", (fastscan.load_result(out).hits["q_value"] <= 0.05).sum(), result)
    yield table(f"Yeast hits from glucose, in ethanol. The verdict: {result.record['verdict']}", _HEADER, [row])


def check(setting: Setting) -> Iterator[str]:
    for part in (_tcga, _yeast):
        yield from part(setting)
