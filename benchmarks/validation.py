"""python -m benchmarks.validation [PART...]: the four papers' experiments, as the tables of docs/validation.md."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from scipy import stats

import fastscan
from benchmarks import coexpression_validation, subtype_validation
from benchmarks.measuring import QUIET, Setting, data_folder, table
from fastscan import exclusivity, survival
from fastscan.survival.life_table import population_curve
from fastscan.survival.model import Sums
from fastscan.survival.simulation import draw_survival


def _survival_sums(
    patients: int, repeats: int, effect: float, censored: float, keep: bool, shares: Sequence[float]
) -> Sums:
    generator = np.random.default_rng([patients, int(100 * censored)])
    group = generator.choice(4, patients * repeats, p=shares)
    years, dead = draw_survival(np.exp(np.array([0, 0.2, 0.3, 0.5 + effect]))[group], censored, generator)
    cell, kept = np.arange(len(group)) // patients * 4 + group, dead | keep
    weights = kept, dead, np.interp(years, *population_curve()) * kept
    return Sums(*(np.bincount(cell, own, 4 * repeats).reshape(-1, 4) for own in weights))


def check_survival(setting: Setting) -> Iterator[str]:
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
    if not (store := setting.folder / "tcga.zarr").exists():
        fastscan.convert(folder / "pancan_gistic_thresholded.tsv.xz", store, quiet=True)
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


def check_exclusivity(setting: Setting) -> Iterator[str]:
    repeats, generator, genes = setting.pick(200, 3), np.random.default_rng(0), ["G1", "G2", "G3", "G4"]
    rates: dict[str, Any] = {"false_positive": 0.02, "false_negative": 0.1}

    def fits(count: int, **options: Any) -> pd.DataFrame:
        drawn = (
            exclusivity.simulate(samples=1000, genes=4, size=4, coverage=0.6, impurity=0.05, seed=seed, **rates)
            for seed in range(count)
        )
        return pd.concat(exclusivity.test(**own.tables, genes=genes, **options, **QUIET).hits for own in drawn)

    rows: list[list[Any]] = []
    for name, hits in (
        ("ignored", fits(repeats)),
        ("given", fits(repeats, **rates)),
        ("estimated", fits(repeats // 5 + 1, estimate_errors=True)),
    ):
        rows.append(
            [
                name,
                *(
                    "{:.2f} to {:.2f}".format(*hits[column].quantile([0.1, 0.9]))
                    for column in ("coverage", "impurity", *rates)
                ),
            ]
        )
    yield table(
        "10% to 90% of the estimates, for four genes in 1,000 patients:",
        ["error rates", "coverage (0.6)", "impurity (0.05)", "false positive (0.02)", "false negative (0.1)"],
        rows,
    )

    def exclusive(shares: list[float]) -> np.ndarray:
        return (generator.choice(4, 236, p=shares) == np.arange(4)[:, None]) & (generator.random(236) < 0.6) | (
            generator.random((4, 236)) < 0.01
        )

    cases = {
        "independent, each 5%": lambda: generator.random((4, 236)) < 0.05,
        "independent, each 30%": lambda: generator.random((4, 236)) < 0.3,
        "independent, 30%, 15%, 5%, 2%": lambda: generator.random((4, 236)) < [[0.3], [0.15], [0.05], [0.02]],
        "exclusive, equal drivers": lambda: exclusive([0.25] * 4),
        "exclusive, one driver in 70%": lambda: exclusive([0.7, 0.1, 0.1, 0.1]),
    }
    rows = []
    for name, draw in cases.items():
        hits = pd.concat(
            exclusivity.test(pd.DataFrame(draw(), genes), genes=genes, **QUIET).hits for _ in range(repeats)
        )
        rows.append([name, *(float((hits[column] <= 0.05).mean()) for column in ("vuong_p", "exact_p"))])
    yield table(
        f"Share of {repeats} sets of four genes in 236 patients with p \u2264 0.05:", ["genes", "Vuong", "exact"], rows
    )


PARTS = {
    "survival": check_survival,
    "coexpression": coexpression_validation.check,
    "subtypes": subtype_validation.check,
    "exclusivity": check_exclusivity,
}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--quick", is_flag=True, help="Tiny sizes: shows errors only.")
@click.option("--keep", type=Path, help="Folder for converted and simulated inputs.  [default: a temporary one]")
def main(parts: tuple[str, ...], quick: bool, keep: Path | None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for part in parts or PARTS:
            for text in PARTS[part](Setting(keep or Path(folder), quick, data_folder())):
                click.echo(text)


if __name__ == "__main__":
    main()
