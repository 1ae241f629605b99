"""The survival paper's experiments, and whether the checks on a scan's hits hold."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats

import fastscan
from benchmarks.measuring import QUIET, Setting, table
from fastscan import survival
from fastscan.io.matrices import read_matrix
from fastscan.io.options import FileOptions
from fastscan.messages import log
from fastscan.survival.life_table import population_curve
from fastscan.survival.model import Sums
from fastscan.survival.simulation import draw_survival

LEVEL, FACTOR = 1e-3, 3
ADJUSTED: dict[str, Any] = {"strata": "cancer_type", "adjust": "age", "burden": True}


def _store(setting: Setting, folder: Path) -> Path:
    if not (store := setting.folder / "tcga.zarr").exists():
        fastscan.convert(folder / "pancan_gistic_thresholded.tsv.xz", store, quiet=True)
    return store


def _scan(size: int, *inputs: Any, **options: Any) -> pd.DataFrame:
    with mock.patch.object(log, "disabled", True):
        scan = survival.scan_pairs if size == 2 else survival.scan_triplets
        return scan(*inputs, **QUIET | options).hits


def _survival_sums(
    patients: int, repeats: int, effect: float, censored: float, keep: bool, shares: Sequence[float]
) -> Sums:
    generator = np.random.default_rng([patients, int(100 * censored)])
    group = generator.choice(4, patients * repeats, p=shares)
    years, dead = draw_survival(np.exp(np.array([0, 0.2, 0.3, 0.5 + effect]))[group], censored, generator)
    cell, kept = np.arange(len(group)) // patients * 4 + group, dead | keep
    weights = kept, dead, np.interp(years, *population_curve()) * kept
    return Sums(*(np.bincount(cell, own, 4 * repeats).reshape(-1, 4) for own in weights))


def _papers(setting: Setting) -> Iterator[str]:
    repeats = setting.pick(200, 5)
    rows: list[list[Any]] = []
    for patients in (30, 1000, 10_000):
        fits = (
            _survival_sums(patients, repeats, 0, c, keep, [1, 0, 0, 0]) for keep in (True, False) for c in (0.33, 0.66)
        )
        rows.append([patients, *(float(np.nanmedian(sums.fitness()[:, 0])) for sums in fits)])
    kinds = ["33% censored", "66% censored", "33%, removed", "66%, removed"]
    yield table(f"Median estimate of a fitness of 1, in {repeats} cohorts:", ["patients", *kinds], rows)
    shares, rows = np.outer([0.81, 0.19], [0.81, 0.19]).ravel().tolist(), []
    for patients, effect in ((2942, -0.5), (9899, -0.25), (9899, -0.5)):
        tests = (
            _survival_sums(patients, repeats, effect, c, keep, shares) for keep in (True, False) for c in (0.33, 0.66)
        )
        rows.append([patients, effect, *(float((sums.statistic() > 3.8415).mean()) for sums in tests)])
    p = stats.chi2.sf(_survival_sums(2942, 10 * repeats, 0, 0.33, True, shares).statistic(), 1)
    title = (
        f"Power at p = 0.05, with genes deleted in 19%. Without an effect, {(p < 0.05).mean():.3f} of "
        f"{len(p):,} tests reject (uniformity: p = {stats.kstest(p, 'uniform').pvalue:.2f})."
    )
    yield table(title, ["patients", "effect", *kinds], rows)
    if (folder := setting.real("tcga")) is None:
        return
    store = _store(setting, folder)
    models: dict[str, Any] = {
        "the paper's, with the life table": {"reference": "population"},
        "cohort curve": {},
        "within cancer types": {"strata": "cancer_type"},
    }
    models["and with age and burden"] = {"strata": "cancer_type", "adjust": "age", "burden": True}
    rows = []
    for name, options in models.items():
        places = folder / "pancan_genes.tsv.gz"
        result = survival.scan_biomarkers(
            store,
            folder / "pancan_clinical.tsv",
            pair=["BRCA1", "PARP1"],
            map=places,
            no_regions=True,
            top=30_000,
            **options,
            **QUIET,
        )
        best, hits = result.hits.iloc[0], result.hits.set_index("gene_3")
        rows.append(
            [
                name,
                result.record["inflation"],
                best["cytoband_3"],
                best["p_value"],
                best["q_value"],
                hits.loc["TP53BP1", "p_value"],
            ]
        )
    yield table(
        "Biomarkers of BRCA1 and PARP1 in TCGA (type a):",
        ["model", "\u03bb", "best", "its p", "its q", "TP53BP1's p"],
        rows,
    )


def _null_cohort(fault: str, seed: int, patients: int = 4000, genes: int = 60) -> tuple[pd.DataFrame, pd.DataFrame]:
    """No gene interacts with another. Twelve cancer types differ in size, survival and the genes' frequencies."""
    generator = np.random.default_rng(seed)
    types = generator.choice(12, patients, p=np.arange(1, 13) / 78)
    calls = generator.random((genes, patients)) < generator.uniform(0.05, 0.7, (genes, 12))[:, types]
    predictor, entry = generator.normal(0, 0.5, 12)[types], np.zeros(patients)
    if fault == "effects":
        predictor += (generator.normal(0, 0.6, (6, 12))[:, types] * calls[:6]).sum(axis=0)
    if fault == "entry":  # those with both genes of some pairs are sequenced late
        entry = generator.exponential(0.05, patients) + 0.4 * (calls[:12:2] & calls[1:12:2]).sum(axis=0)
    lifetime, followed = generator.exponential(np.exp(-predictor)), entry + generator.exponential(1.5, patients)
    clinical = {"time": np.minimum(lifetime, followed), "event": (lifetime < followed) * 1, "type": types, "at": entry}
    ids, seen = np.char.add("P", np.arange(patients).astype(str)), entry < lifetime
    return pd.DataFrame(calls * 1, [f"G{row}" for row in range(genes)], ids).loc[:, seen], pd.DataFrame(clinical, ids)[
        seen
    ]


def _null_cohorts(setting: Setting) -> Iterator[str]:
    cohorts, rows = setting.pick(60, 1), []
    for fault, name, entry in (
        ("none", "neither", None),
        ("effects", "genes' own effects differ between types", None),
        ("entry", "entry depends on the genes, ignored", None),
        ("entry", "the same with `--entry`", "at"),
    ):
        options = {"strata": "type", "entry": entry, "no_regions": True, "top": 10_000, "permutations": 1}
        hits = pd.concat(_scan(2, *_null_cohort(fault, seed), **options) for seed in range(cohorts))
        plain, within, differing = (
            (hits[own] <= LEVEL).mean() / LEVEL for own in ("p_value", "within_p", "heterogeneity_p")
        )
        rows.append([name, len(hits), plain, within, differing])
        if not setting.quick and (fault != "entry" or entry) and max(within, differing) > 1.5:
            raise AssertionError(f"The test within strata does not hold its level: {rows[-1]}")
    yield table(
        f"Tests under p = 0.001, as a multiple of the right number, in {cohorts} null cohorts a row:",
        ["fault", "pairs", "`p_value`", "`within_p`", "`heterogeneity_p`"],
        rows,
    )


def deletions(setting: Setting, folder: Path, step: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One of each `step` genes of TCGA, and the clinical table."""
    matrix = read_matrix(_store(setting, folder), FileOptions())
    rows = np.arange(0, len(matrix.features), step)
    calls = pd.DataFrame((matrix.take(rows) < 0).astype(np.int8), matrix.features[rows], matrix.samples)
    return calls, pd.read_csv(folder / "pancan_clinical.tsv", sep="\t")


def _permuted_tcga(setting: Setting) -> Iterator[str]:
    if (folder := setting.real("tcga")) is None:
        return
    (calls, clinical), generator, scans = deletions(setting, folder, 250), np.random.default_rng(0), []
    for _ in range(30):
        clinical["sample"] = clinical.groupby("cancer_type")["sample"].transform(generator.permutation)
        scans.append(_scan(2, calls, clinical, strata="cancer_type", no_regions=True, top=10_000))
    hits, columns = pd.concat(scans), ("p_value", "within_p", "heterogeneity_p")
    yield table(
        f"The same in {len(hits):,} pairs of TCGA's deletions, with survival permuted within types {len(scans)} times:",
        ["p at most", *(f"`{own}`" for own in columns)],
        [[level, *((hits[own] <= level).mean() / level for own in columns)] for level in (0.05, LEVEL)],
    )


def _familywise_at(hits: pd.DataFrame, statistics: np.ndarray) -> np.ndarray:
    p = hits["familywise_p" if "fdr" in hits else "estimated_familywise_p"]
    return np.exp(np.interp(statistics, hits["statistic"][::-1], np.log(p[::-1])))


def _few_permutations(setting: Setting) -> Iterator[str]:
    if (folder := setting.real("tcga")) is None:
        return
    rows, levels = [], np.array([0.5, 0.2, 0.05, 0.02])
    for size, step in ((2, 10), (3, 80)):
        calls, clinical = deletions(setting, folder, step)
        twice, options = pd.concat([calls, calls.rename(lambda name: f"{name}'")]), ADJUSTED | {"top": 4000}
        counted = _scan(size, calls, clinical, permutations=200, **options)
        p = counted["counted_familywise_p"].to_numpy()
        chosen = counted.iloc[np.abs(np.log(p / levels[:, None])).argmin(axis=1)]
        for name, genes, permutations in (
            ("two permutations", calls, 2),
            ("two, every gene twice", twice, 2),
            ("the estimate", calls, 0),
            ("the estimate, every gene twice", twice, 0),
        ):
            scans = (
                _scan(size, genes, clinical, permutations=permutations, seed=seed, **options) for seed in (1, 2, 3)
            )
            found = np.array([_familywise_at(hits, chosen["statistic"]) for hits in scans])
            ratios = found / chosen["counted_familywise_p"].to_numpy()
            spans = (f"{own.min():.2g} to {own.max():.2g}" for own in ratios.T)
            rows.append([f"{'pairs' if size == 2 else 'triplets'} of {len(calls):,} genes", name, *spans])
            if permutations and np.abs(np.log(ratios)).max() > np.log(FACTOR):
                raise AssertionError(f"The family-wise p is off by over a factor of {FACTOR}: {rows}")
    yield table(
        "The fitted family-wise p over the one counted in 200 permutations, with three seeds:",
        ["scan", "from", *(f"counted p = {level}" for level in levels)],
        rows,
    )


def check(setting: Setting) -> Iterator[str]:
    for part in (_papers, _null_cohorts, _permuted_tcga, _few_permutations):
        yield from part(setting)
