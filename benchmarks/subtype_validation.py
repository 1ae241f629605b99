"""False-positive rates and power of the subtype tests, from the p-values that scans of real files print."""

import dataclasses
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from unittest import mock

import h5py
import numpy as np
import pandas as pd
from scipy import special

from benchmarks.measuring import QUIET, Setting, table
from benchmarks.null_variants import Cohort, Sampler
from fastscan import subtypes
from fastscan.engine.machine import usable_cores
from fastscan.io.contents.blocks import pack_codes
from fastscan.io.formats.plink1 import MAGIC
from fastscan.messages import log
from fastscan.subtypes import commands
from fastscan.subtypes.simulation import COVARIATES, MARKERS, SUBTYPES, draw_phenotypes

LEVELS, ALLELES = (1e-3, 1e-5, 5e-8), (20, 100, 1000, 5000)
#: The most that a false-positive rate may be, over the nominal one.
LIMIT = 2
_SUSPECT, _FURTHER_ROUNDS = 1.5, 4
COHORTS = {
    "5,000 people, half cases": Cohort(5000, 0.5),
    "20,000 people, 5% cases": Cohort(20_000, 0.05),
    "50,000 people, 1% cases": Cohort(50_000, 0.01),
    "20,000 people, 5% cases, 10% of other ancestry": Cohort(20_000, 0.05, minority=0.1),
}
_MTOP: dict[str, Any] = {"test": "mtop", "fixed": "ER"}
_STUDY: dict[str, Any] = {"status": "case", "markers": MARKERS, "covariates": COVARIATES, "min_subtype_cases": 3}


@dataclasses.dataclass(frozen=True)
class Trial:
    """One way to analyse a cohort."""

    options: dict[str, Any] = dataclasses.field(default_factory=dict)
    column: str = "p_value"
    studies: int = 1
    siblings: float = 0
    calls: str = "diploid"
    export: str | None = None


TRIALS = {
    "FTOP": Trial(),
    "MTOP, association": Trial(_MTOP),
    "MTOP, heterogeneity": Trial(_MTOP, "p_heterogeneity"),
    "FTOP, three studies": Trial(studies=3),
    "MTOP, three studies": Trial(_MTOP, studies=3),
    "MTOP's heterogeneity, three studies": Trial(_MTOP, "p_heterogeneity", studies=3),
    "FTOP, siblings": Trial(siblings=0.4),
    "MTOP, siblings": Trial(_MTOP, siblings=0.4),
}
#: These run in the cohort with 5% cases.
FURTHER_TRIALS = {
    "FTOP, haploid calls": Trial(calls="haploid"),
    "FTOP, dosages": Trial(calls="dosages"),
    "FTOP, pairwise design": Trial({"design": "pairwise"}),
    "FTOP, intrinsic design": Trial({"design": "intrinsic"}),
    "export, overall": Trial(export="overall"),
    "export, ER": Trial(export="ER"),
}


def written(folder: Path, dosages: np.ndarray, people: pd.DataFrame) -> dict[str, Any]:
    """The options that name a file of these dosages. Variants are numbered by their position."""
    folder.mkdir(parents=True, exist_ok=True)
    if (dosages[:100] % 1).any():
        with h5py.File(folder / "v.h5", "w") as file:
            file["dosages"] = dosages.astype(np.float32)
        return {
            "genotypes": f"{folder}/v.h5::/dosages",
            "sample_labels": people.index.to_numpy(),
            "samples_in": "columns",
        }
    with open(folder / "v.bed", "wb") as file:
        file.write(MAGIC)
        for piece in np.array_split(dosages, len(dosages) // 200 + 1):
            file.write(pack_codes(np.array([3, 2, 0], np.uint8)[piece.astype(np.uint8)]).tobytes())
    (folder / "v.bim").write_text("".join(f"1 . 0 {row + 1} A G\n" for row in range(len(dosages))))
    (folder / "v.fam").write_text("".join(f"{name} {name} 0 0 0 0\n" for name in people.index))
    return {"genotypes": folder / "v.bed"}


def printed(folder: Path, dosages: np.ndarray, sampler: Sampler, trial: Trial) -> pd.DataFrame:
    """A row for each variant. Those under the default --min-mac are tested too, so that no rate is flattered."""
    options = written(folder, dosages, sampler.people) | _STUDY | trial.options | QUIET
    options |= {
        "kinship": sampler.kinship() if trial.siblings else None,
        "scores": trial.studies > 1 or bool(trial.export),
    }
    common: dict[str, Any] = {"min_mac": 0, "top": 1, "force": True, "workers": 1}
    runs = [folder / f"study{number}" for number in range(trial.studies)]
    # MTOP's refits would take hours here. They change the paper's p-values alone, and so only which rows get W.
    with mock.patch.object(commands, "REFIT_BELOW", 0), mock.patch.object(log, "disabled", True):
        for number, out in enumerate(runs):
            subtypes.scan(phenotypes=sampler.people[number :: len(runs)], **options, **common, out=out)
        if trial.export:
            path = subtypes.export(runs[0], contrast=trial.export, out=folder / "ssf.tsv.gz", force=True, quiet=True)
            return pd.read_csv(path, sep="\t", index_col="base_pair_location").reindex(1 + np.arange(len(dosages)))
        if len(runs) > 1:
            subtypes.meta(runs, **common, out=(out := folder / "meta"), quiet=True, no_report=True)
    return pd.read_csv(out / "variants.tsv.gz", sep="\t")


def sampler_for(cohort: Cohort, trial: Trial, seed: int = 0) -> Sampler:
    return Sampler(dataclasses.replace(cohort, siblings=trial.siblings, calls=trial.calls), np.random.default_rng(seed))


def null_rows(
    folder: Path, sampler: Sampler, trial: Trial, draws: int, alleles: Sequence[int] = ALLELES
) -> pd.DataFrame:
    """Null variants of these counts. Those for a test of heterogeneity have an effect, but one for all subtypes."""
    cases = sampler.cohort.cases
    shared = 4 * (trial.column == "p_heterogeneity") / np.sqrt(np.array(alleles) * cases * (1 - cases) + 10)
    drawn = map(sampler.null, alleles, [draws] * len(alleles), shared)
    dosages, weights = map(np.concatenate, zip(*drawn, strict=True))
    rows = printed(folder, dosages, sampler, trial).reset_index(drop=True)
    return rows.assign(weight=weights, alleles=np.repeat(alleles, draws))


def rates(rows: pd.DataFrame, column: str) -> tuple[np.ndarray, np.ndarray]:
    """False positives over the nominal rate, as [alleles, levels], and their standard errors."""
    levels = np.array(LEVELS)[:, None]
    parts = [
        own["weight"].to_numpy() * (own[column].to_numpy() < levels) / levels for _, own in rows.groupby("alleles")
    ]
    return np.array([own.sum(axis=1) for own in parts]), np.array(
        [own.std(axis=1) * own.shape[1] ** 0.5 for own in parts]
    )


def _cells(ratios: np.ndarray) -> list[str]:
    return [
        " / ".join(f"{ratio:.2f}" if ratio < 10 else f"{float(f'{ratio:.2g}'):,.0f}" for ratio in own) for own in ratios
    ]


def _measured(setting: Setting, job: tuple[str, str]) -> tuple[list[list[str]], np.ndarray]:
    """One heavy draw can double an estimate. So a high one gets further draws, and all of them count."""
    trial, draws = (TRIALS | FURTHER_TRIALS)[job[1]], setting.pick(6000, 6)
    folder, sampler = setting.folder / "".join(filter(str.isalnum, "".join(job))), sampler_for(COHORTS[job[0]], trial)
    rows = null_rows(folder, sampler, trial, draws)
    for count, ratios in zip(ALLELES, rates(rows, trial.column)[0], strict=True):
        if ratios.max() > _SUSPECT and not setting.quick:
            rows = pd.concat([rows, null_rows(folder, sampler, trial, draws, [count] * _FURTHER_ROUNDS)])
            rows.loc[rows["alleles"] == count, "weight"] /= 1 + _FURTHER_ROUNDS
    for path in folder.glob("v.*"):
        path.unlink()
    found = rates(rows, trial.column)
    paper = [["the paper's FTOP", *_cells(rates(rows, "asymptotic_p")[0])]] if job[1] == "FTOP" else []
    return [*paper, [job[1], *_cells(found[0])]], np.array(found)


def _false_positives(setting: Setting) -> Iterator[str]:
    names = list(COHORTS)
    jobs = [(name, trial) for name in names for trial in (TRIALS | FURTHER_TRIALS if name == names[1] else TRIALS)]
    jobs = setting.pick(jobs, jobs[:8:3])
    with ProcessPoolExecutor(usable_cores(), get_context("spawn")) as pool:
        results = list(setting.pick(pool.map, map)(partial(_measured, setting), jobs))
    for name in dict.fromkeys(name for name, _ in jobs):
        rows = [row for job, (own, _) in zip(jobs, results, strict=True) if job[0] == name for row in own]
        yield table(f"{name}:", ["test", *(f"{count:,} alleles" for count in ALLELES)], rows)
    ratios, errors = np.array([found for _, found in results]).transpose(1, 0, 2, 3)
    yield f"The largest ratio is {ratios.max():.2f}, with a standard error of {errors.flat[ratios.argmax()]:.2f}.\n"
    if ratios.max() > LIMIT and not setting.quick:
        raise AssertionError(f"A false-positive rate is over {LIMIT} times the nominal one.")


def _power(setting: Setting) -> Iterator[str]:
    """Each test's cutoff is the p-value at which its own false-positive rate is 5e-8."""
    draws, rows = setting.pick(2000, 6), []
    for name in list(COHORTS)[: setting.pick(2, 1)]:
        sampler = sampler_for(COHORTS[name], Trial(), seed=1)
        null = null_rows(setting.folder / "power", sampler, Trial(), 2 * draws)
        direction = np.array([0.35, -1, 0, 0, 0])  # about what an effect on ER-negative tumours alone would be
        sizes = [
            np.sqrt(40 / ((sampler.outcomes @ direction).var() * own * (1 - own / 2 / len(sampler.people))))
            for own in ALLELES
        ]
        # The paper's test is lopsided, so an allele that raises the risk alone would flatter it.
        effects = [(own, sign * size) for sign in (1, -1) for own, size in zip(ALLELES[1:], sizes[1:], strict=True)]
        dosages = [sampler.associated(own, draws, size * direction) for own, size in effects]
        found = printed(setting.folder / "power", np.concatenate(dosages), sampler, Trial())
        for at, (count, size) in enumerate(effects):
            own, powers = null[null["alleles"] == count], []
            for column in ("p_value", "asymptotic_p"):
                ranked = own.dropna(subset=column).sort_values(column)
                cutoff = np.interp(LEVELS[-1], ranked["weight"].cumsum(), ranked[column])
                powers.append(float((found[column][at * draws : (at + 1) * draws] < cutoff).mean()))
            rows.append([name, count, float(np.exp(size)), *powers])
    header = ["cohort", "minor alleles", "odds ratio", "calibrated FTOP", "the paper's"]
    yield table(f"Power at a true false-positive rate of 5e-8, for {draws:,} variants a row:", header, rows)


def _real_genotypes(setting: Setting) -> Iterator[str]:
    if (folder := setting.real("genotypes")) is None:
        return
    bed, generator, rows = folder / "panel/1kg_phase1_panel.bed", np.random.default_rng(0), []
    ids = pd.read_csv(bed.with_suffix(".fam"), sep=r"\s+", header=None)[1].to_numpy()
    options: dict[str, Any] = (
        _STUDY | QUIET | {"markers": MARKERS[:3], "top": 1, "force": True, "out": setting.folder / "panel"}
    )
    for share in (0.5, 0.1):
        people, found = draw_phenotypes(np.full((len(ids), 24), special.logit(share)), 0.15, generator), []
        for _ in range(100):
            with mock.patch.object(log, "disabled", True):
                subtypes.scan(bed, people.set_axis(generator.permutation(ids)), **options)
            found.append(pd.read_csv(options["out"] / "variants.tsv.gz", sep="\t", usecols=["p_value", "asymptotic_p"]))
        p = pd.concat(found).dropna(subset="p_value")
        for label, column in (("calibrated", "p_value"), ("the paper's", "asymptotic_p")):
            ratios = (float((p[column] < level).mean() / level) for level in LEVELS[:2])
            rows.append([f"{share:.0%}", label, len(p), *ratios, int((p[column] < LEVELS[2]).sum())])
    header = ["cases", "FTOP", "tests", "1e-3", "1e-5", "variants under 5e-8"]
    yield table("Real genotypes of 1,092 people, with the labels permuted 100 times:", header, rows)


def _scenarios(setting: Setting) -> Iterator[str]:
    """The paper's three."""
    generator = np.random.default_rng(0)
    count, repeats, rows = setting.pick(50_000, 3000), setting.pick(200, 3), []
    people = draw_phenotypes(np.zeros((count, 24)), 0, generator)
    markers = np.nan_to_num(people[list(MARKERS)].to_numpy(float, na_value=np.nan))
    people[list(MARKERS)] = people[list(MARKERS)].mask(generator.random(markers.shape) < 0.25)
    for name, constant, er, spread in (
        ("I: no heterogeneity", 0.08, 0, 0),
        ("II: ER only", 0, 0.08, 0),
        ("III: all markers", 0, 0.08, 0.02),
    ):
        slopes = generator.normal(0, spread, (repeats, SUBTYPES.shape[1])) * [0, 1, 1, 1] + [er, 0, 0, 0]
        frequencies = special.expit(special.logit(0.25) + people["case"].to_numpy() * (constant + slopes @ markers.T))
        options = written(setting.folder, generator.binomial(2, frequencies), people) | QUIET
        options |= {"status": "case", "markers": MARKERS, "covariates": "PC1", "max_p": 5e-8}
        tests: tuple[dict[str, Any], ...] = ({}, _MTOP, {"design": "baseline"})
        rows.append(
            [name, *(len(subtypes.scan(phenotypes=people, **options, **test).hits) / repeats for test in tests)]
        )
    yield table(
        f"Power at 5e-8, for {repeats} variants of frequency 0.25 in {count:,} people:",
        ["scenario", "FTOP", "MTOP", "case-control"],
        rows,
    )


def check(setting: Setting) -> Iterator[str]:
    for part in (_false_positives, _power, _real_genotypes, _scenarios):
        yield from part(setting)
