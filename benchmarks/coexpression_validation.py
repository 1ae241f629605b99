"""How many coexpression hits chance gives, and how well a scan says so."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks.measuring import QUIET, Setting, table
from fastscan import Result, coexpression
from fastscan.coexpression import model as modules
from fastscan.coexpression.marginal import normal_scores
from fastscan.messages import log

CONDITIONS = ("glucose", "ethanol")
#: The most robust gene pairs that permuted yeast may give, and the most that a stated FDR may be off by.
MOST_ROBUST, FDR_FACTOR, LEAST_KEPT = 8, 2, 0.9
_PLANTED, _WILD = 60, 3


def _papers(setting: Setting) -> Iterator[str]:
    count, generator, rows = setting.pick(5000, 50), np.random.default_rng(0), []
    variants = {"correlations differ": 0.99, "variances too": 0.97, "means too": 0.95, "nothing differs": 0.74}
    for name, papers in variants.items():
        found = []
        for samples in (100, 500):
            cells = np.arange(samples) % 4
            rho = generator.uniform(-0.9, 0.9, (count, 4))[:, cells * (name != "nothing differs")]
            x, noise = generator.normal(size=(2, count, samples))
            pair = np.array([x, rho * x + np.sqrt(1 - rho**2) * noise])
            pair *= generator.uniform(0.5, 1.5, (2, count, 4))[:, :, cells] if name == "variances too" else 1
            pair += generator.uniform(-0.5, 0.5, (2, count, 4))[:, :, cells] if name == "means too" else 0
            cross = modules.Cross(normal_scores(pair.reshape(-1, samples)), np.array([cells >> 1, cells & 1], np.uint8))
            sums = modules.cell_sums(cross, np.arange(count)[:, None] * [1, 1, 0, 0] + [0, count, 0, 1])
            found.append(
                float(np.corrcoef(modules.pa_score(sums), modules.likelihood_ratios(sums, np.inf)[:, -1])[0, 1])
            )
        rows.append([name, *found, papers])
    yield table(
        f"Correlation of PA with LR(0123) over {count:,} modules:",
        ["between cells", "100 samples", "500 samples", "paper"],
        rows,
    )
    if folder := setting.real("yeast"):
        files = (folder / f"smith2008_{name}.tsv.gz" for name in ("genotypes", "expression_glucose"))
        hit = coexpression.test(*files, module=["YGL121C", "YMR239C", "M2387", "M2759"], **QUIET).hits.iloc[0]
        yield table(
            "GPG1 and RNT1 in glucose:",
            ["loci", "PA", "pattern", "p"],
            [["M2387, M2759", hit["pa_score"], hit["pattern"], hit["p_value"]]],
        )


def _scan(*inputs: Any, **options: Any) -> Result:
    with mock.patch.object(log, "disabled", True):
        return coexpression.scan(*inputs, top=100_000, **QUIET | options)


def _yeast(folder: Path, condition: str) -> tuple[pd.DataFrame, ...]:
    names = "genotypes", f"expression_{condition}"
    return tuple(pd.read_csv(folder / f"smith2008_{name}.tsv.gz", sep="\t", index_col=0) for name in names)


def _cross(lines: int, genes: int, markers: int, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Linked markers, and independent normal genes."""
    tables = coexpression.simulate(samples=lines, genes=genes, markers=markers, correlation=0, seed=seed).tables
    return tables["genotypes"], tables["expression"]


def _ties(setting: Setting) -> Iterator[str]:
    """Each gene's lowest values are raised to a floor. Half of the genes share a factor, as tied pairs are worse."""
    genes, rows, cutoffs = setting.pick(600, 20), [], (1e-8, 1e-10, 1e-12)
    for share in setting.pick((0, 0.1, 0.2, 0.3, 0.4, 0.5), (0.3,)):
        rows.append([f"{share:.0%}"])
        for lines in (100, 1000):
            calls, values = _cross(lines, genes, setting.pick(240, 16), seed=1)
            generator = np.random.default_rng(0)
            values.iloc[::2] += np.outer(generator.uniform(0, 2, genes // 2), generator.normal(size=lines))
            floored = values.clip(lower=values.quantile(share, axis=1), axis=0)
            p = _scan(calls, floored, max_ties=1, max_p=cutoffs[0]).hits["p_value"]
            rows[-1].append(" / ".join(f"{(p < cutoff).sum():,}" for cutoff in cutoffs))
    title = f"False gene pairs under 1e-8 / 1e-10 / 1e-12, among {genes} genes:"
    yield table(title, ["tied values", "100 lines", "1,000 lines"], rows)


def _permuted_yeast(setting: Setting) -> Iterator[str]:
    if (folder := setting.real("yeast")) is None:
        return
    rows, fields = [], ("plain_gene_pairs", "robust_gene_pairs")
    for condition in CONDITIONS:
        (calls, values), generator, records = _yeast(folder, condition), np.random.default_rng(0), []
        for _ in range(3):
            some = values.sample(1400, random_state=generator)
            shuffled = some.set_axis(generator.permutation(some.columns), axis=1)
            records.append(_scan(calls, shuffled, merge_within=3, robust=True).record)
        rows.append([condition])
        for field in fields:
            expected = np.mean([record[f"expected_{field}"] for record in records])
            rows[-1] += [", ".join(str(record[field]) for record in records), f"{expected:.2g}"]
        if np.mean([record["robust_gene_pairs"] for record in records]) > MOST_ROBUST:
            raise AssertionError(f"Permuted yeast gives over {MOST_ROBUST} robust gene pairs: {rows[-1]}")
    yield table(
        "Gene pairs under 1e-12 in three scans of 1,400 random yeast genes, with the samples permuted:",
        ["condition", "the paper's test", "the scans' estimate", "`--robust`", "the scans' estimate"],
        rows,
    )


def _planted(
    lines: int, genes: int, markers: int, seed: int
) -> tuple[pd.DataFrame, pd.DataFrame, set[tuple[str, str]]]:
    """Pairs whose correlation two loci switch, at strengths around the cutoff; then wild samples and a batch."""
    (calls, values), generator = _cross(lines, genes, markers, seed), np.random.default_rng([seed, lines])
    scores, planted = values.to_numpy(copy=True), min(_PLANTED, genes // 4)
    for first in range(0, 2 * planted, 2):
        loci = generator.integers(markers // 2, size=2) + np.array([0, markers // 2])
        agree = np.equal(*calls.to_numpy()[loci])
        rho = np.where(agree, 1, -1) * np.tanh(generator.uniform(5, 11) / lines**0.5)
        scores[first + 1] = rho * scores[first] + np.sqrt(1 - rho**2) * scores[first + 1]
    others = scores[2 * planted :]
    others += np.outer(generator.normal(0, 1.5, len(others)), generator.normal(size=lines))
    scores += np.outer(generator.normal(0, 0.6, genes), generator.random(lines) < 0.3)
    scores[:, :_WILD] += generator.normal(0, 3, (genes, _WILD)) * (generator.random((genes, _WILD)) < 0.3)
    truth = {(values.index[first], values.index[first + 1]) for first in range(0, 2 * planted, 2)}
    return calls, pd.DataFrame(scores, values.index, values.columns), truth


def _false_discoveries(setting: Setting) -> Iterator[str]:
    crosses, rows, kept = setting.pick(10, 1), [], {}
    for lines in (100, 1000):
        found = {}
        for robust in (False, True):
            scans = []
            for seed in range(crosses):
                calls, values, truth = _planted(lines, setting.pick(300, 24), setting.pick(96, 16), seed)
                hits = _scan(calls, values, max_p=1e-7, robust=robust, permutations=2, seed=seed).hits
                true = [pair in truth for pair in zip(hits["gene_1"], hits["gene_2"], strict=True)]
                scans.append(hits.assign(true=true, cross=seed))
            found[robust] = hits = pd.concat(scans)
            for level in (0.05, 0.2):
                chosen = hits[hits["q_value"] <= level]
                last = chosen.groupby("cross").agg(n=("true", "size"), q=("q_value", "last"), fdr=("fdr", "last"))
                stated = [float((last[own] * last["n"]).sum() / max(len(chosen), 1)) for own in ("q", "fdr")]
                true_rate = float(1 - chosen["true"].mean())
                rows.append([lines, "`--robust`" if robust else "the paper's", level, len(chosen), true_rate, *stated])
                if not setting.quick and not 1 / FDR_FACTOR <= stated[0] / true_rate <= FDR_FACTOR:
                    raise AssertionError(f"The stated FDR is off by over a factor of {FDR_FACTOR}: {rows}")
        kept[lines] = [int((own["true"] & (own["p_value"] < 1e-12)).sum()) for own in found.values()]
    yield table(
        f"False discovery rates in {crosses} simulated crosses a row:",
        ["lines", "test", "q at most", "gene pairs", "true FDR", "by `q_value`", "by `fdr`"],
        rows,
    )
    yield table(
        "Planted gene pairs under 1e-12:",
        ["lines", "the paper's test", "`--robust`"],
        [[lines, *counts] for lines, counts in kept.items()],
    )
    if not setting.quick and kept[1000][1] < LEAST_KEPT * kept[1000][0]:
        raise AssertionError(f"--robust keeps under {LEAST_KEPT:.0%} of the planted pairs.")


def _whole_scan(folder: Path, condition: str, loci: int, max_p: float, out: Path) -> list[Any]:
    files = (folder / f"smith2008_{name}.tsv.gz" for name in ("genotypes", f"expression_{condition}"))
    result = _scan(*files, merge_within=3, loci=loci, out=out, max_p=max_p)
    record, often = result.record, result.hits["influential_sample"].value_counts()
    counts = [
        f"{record[f'{kind}_gene_pairs']:,} ({record[f'expected_{kind}_gene_pairs']:.2g})"
        for kind in ("plain", "robust")
    ]
    return [condition, loci, f"{max_p:g}", *counts, f"{often.index[0]} ({often.iloc[0]})" if len(often) else ""]


def _whole_yeast(setting: Setting) -> Iterator[str]:
    if (folder := setting.real("yeast")) is not None:
        yield table(
            "Whole scans of yeast, with the pairs that chance would give in brackets:",
            ["condition", "loci", "cutoff", "gene pairs", "robust gene pairs", "commonest influential sample"],
            [
                _whole_scan(folder, condition, loci, max_p, setting.folder / f"{condition}_{loci}_{max_p}")
                for loci, max_p in ((1, 1e-12), (1, 1e-9), (2, 1e-12))
                for condition in CONDITIONS
            ],
        )


def check(setting: Setting) -> Iterator[str]:
    for part in (_papers, _ties, _false_discoveries, _permuted_yeast, _whole_yeast):
        yield from part(setting)
