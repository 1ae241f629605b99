"""The exclusivity paper's experiments, and whether the exact test holds when tumours differ in burden."""

from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks.measuring import QUIET, Setting, table
from fastscan import exclusivity
from fastscan.messages import log

LEVELS, DIRECTIONS = (1e-2, 1e-4), ("exclusive", "co-occurring")
#: Patients, and rare genes with their mean frequency. Drivers come on top.
_ASSAYS = {"exomes": (1000, 6000, 0.012), "small panel": (5000, 260, 0.028), "large panel": (5000, 800, 0.028)}
_DRIVERS = 40


def _papers(setting: Setting) -> Iterator[str]:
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


def _scan(calls: pd.DataFrame, **options: Any) -> Any:
    with mock.patch.object(log, "disabled", True):
        return exclusivity.scan(calls, **QUIET | options)


def _tumours(assay: str, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Genes that are independent given a log-normal rate of mutation, and an exome's count at that rate."""
    (patients, genes, frequency), generator = _ASSAYS[assay], np.random.default_rng(seed)
    rate = generator.lognormal(-0.5, 1, patients)
    own = np.append(generator.uniform(0.08, 0.35, _DRIVERS), frequency * generator.lognormal(-0.18, 0.6, genes))
    calls = generator.random((len(own), patients)) < -np.expm1(-own[:, None] * rate)
    ids = [f"P{number}" for number in range(patients)]
    counts = pd.DataFrame({"mutations": generator.poisson(100 * rate)}, ids)
    return pd.DataFrame(calls.astype(np.int8), [f"G{row}" for row in range(len(own))], ids), counts


def _error_rates(setting: Setting) -> Iterator[str]:
    cohorts = setting.pick(60, 1)
    rows: list[list[Any]] = []
    for assay in _ASSAYS:
        counts: dict[str, list[list[float]]] = {}
        for seed in range(cohorts):
            calls, clinical = _tumours(assay, seed)
            models: dict[str, Any] = {"plain": {}, "`--burden`": {"burden": True}}
            if assay != "exomes":
                models["`--burden-column`"] = {"burden_column": "mutations", "clinical": clinical}
            for name, options in models.items():
                options |= {"size": 2, "most_altered": setting.pick(150, 12), "max_p": LEVELS[0], "top": 20_000}
                results = [_scan(calls, direction=own, **options) for own in DIRECTIONS]
                found = [(own.hits["p_value"] <= level).sum() / level for own in results for level in LEVELS]
                counts.setdefault(name, []).append([results[0].record["tests"], *found])
        for name, own in counts.items():
            tests, *found = np.sum(own, axis=0)
            rows.append([assay, name, int(tests), *(np.array(found) / tests)])
    yield table(
        f"False positives as a multiple of the nominal number, in {cohorts} cohorts a row:",
        ["assay", "test", "pairs", *(f"{own}, {level:.0e}" for own in DIRECTIONS for level in LEVELS)],
        rows,
    )
    if not setting.quick and max(max(row[3:]) for row in rows if row[:2] == ["exomes", "`--burden`"]) > 1.5:
        raise AssertionError(f"The test within classes of burden does not hold its level: {rows}")


def _power(setting: Setting) -> Iterator[str]:
    """Of the patients with both genes of a pair, some lose the second. Or some with only the first gain it."""
    cohorts, rows = setting.pick(10, 1), []
    for direction, change in (("exclusive", 0.5), ("exclusive", 0.7), ("co-occurring", 0.2)):
        found: list[list[float]] = []
        for seed in range(cohorts):
            calls, generator = _tumours("exomes", seed)[0], np.random.default_rng(seed + 1000)
            first, second = calls.to_numpy()[:_DRIVERS:2] == 1, calls.to_numpy()[1:_DRIVERS:2] == 1
            changed = first & (generator.random(first.shape) < change)
            calls.iloc[1:_DRIVERS:2] = np.where(changed, direction != "exclusive", second).astype(np.int8)
            options = {"size": 2, "genes": list(calls.index[:_DRIVERS]), "direction": direction, "max_p": LEVELS[1]}
            pairs = {(f"G{row}", f"G{row + 1}") for row in range(0, _DRIVERS, 2)}
            hits = (_scan(calls, burden=burden, **options).hits[["gene_1", "gene_2"]] for burden in (False, True))
            found.append([len(pairs & set(map(tuple, own.to_numpy()))) / len(pairs) for own in hits])
        rows.append([direction, change, *np.mean(found, axis=0)])
    yield table(
        f"Share of {cohorts * _DRIVERS // 2} planted pairs of drivers with p under 1e-4, in exomes:",
        ["direction", "share changed", "plain", "`--burden`"],
        rows,
    )


def _breast(setting: Setting) -> Iterator[str]:
    if (path := setting.real("exclusivity/discover_BRCA.tsv.gz")) is None:
        return
    calls, rows = pd.read_csv(path, sep="\t", index_col=0), []
    options: dict[str, Any] = {"every_sample": True, "max_q": 0.05, "size": 2, "min_patients": 20}
    for name, own in (
        ("exclusive pairs", {}),
        ("co-occurring pairs", {"direction": "co-occurring"}),
        ("exclusive triples", {"size": 3, "min_patients": 10}),
        ("the same, `--rank-by weakest`", {"size": 3, "min_patients": 10, "rank_by": "weakest"}),
    ):
        records = [_scan(calls, burden=burden, **options | own).record for burden in (False, True)]
        rows.append([name, records[0]["tests"], *(record["significant"] for record in records)])
    yield table("Sets with q at most 0.05 in breast cancer:", ["sets", "tested", "plain", "`--burden`"], rows)
    generator, rows = np.random.default_rng(0), []
    common, burden = calls[calls.sum(axis=1) >= 20], calls[calls.mean(axis=1) < 0.05].sum()
    order = np.argsort(burden.to_numpy(), kind="stable")
    options = {"size": 2, "every_sample": True, "max_p": LEVELS[0], "top": 30_000}
    counts, shuffles = np.zeros((2, 2, 2)), 30
    for _ in range(shuffles):
        shuffled = np.hstack(
            [generator.permuted(own, axis=1) for own in np.array_split(common.to_numpy()[:, order], 200, 1)]
        )
        own_calls = pd.DataFrame(shuffled, common.index, calls.columns[order])
        for row, model in enumerate(({}, {"burden_column": "burden", "clinical": burden.to_frame("burden")})):
            for column, direction in enumerate(DIRECTIONS):
                result = _scan(own_calls, direction=direction, **options | model)
                counts[row, column] += [(result.hits["p_value"] <= level).sum() / level for level in LEVELS]
    counts /= shuffles * result.record["tests"]
    yield table(
        f"False positives as a multiple of the nominal number, with genes shuffled {shuffles} times among five tumours "
        "of like burden:",
        ["test", *(f"{own}, {level:.0e}" for own in DIRECTIONS for level in LEVELS)],
        [[name, *own.ravel()] for name, own in zip(("plain", "within classes"), counts, strict=True)],
    )


def check(setting: Setting) -> Iterator[str]:
    for part in (_papers, _error_rates, _power, _breast):
        yield from part(setting)
