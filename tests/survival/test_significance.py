"""The significance of a hit for the whole scan."""

import numpy as np
import pandas as pd
import pytest

from fastscan import survival
from fastscan.numerics import bits
from fastscan.survival import chance, naive
from fastscan.survival.peaks import peaks_among
from fastscan.survival.study import Study
from tests.survival.cohorts import make_cohort, ranked

QUIET = {"quiet": True, "details": 0}


def test_peaks_are_rows_unlike_every_better_one():
    calls, clinical = make_cohort(genes=14, patients=700)
    calls, dead = calls.to_numpy(), clinical["event"].to_numpy()
    tests = ranked(naive.scan(calls, dead, dead * 0 + 1.0, 3))[:150]
    contrasts = []
    for genes, kind in zip(tests["genes"], tests["type"], strict=True):
        groups = np.array([[4, 2, 1] @ calls[list(genes)] == int(own, 2) for own in naive.TYPES[kind].split()])
        contrasts.append([1, -1, -1, 1] @ (groups / groups.sum(axis=1, keepdims=True)))
    expected = np.flatnonzero((np.abs(np.tril(np.corrcoef(contrasts), -1)) <= 0.5).all(axis=1))
    rows = np.column_stack([np.array(list(tests["genes"])) + 1, [ord(kind) - ord("a") for kind in tests["type"]]])
    study = Study.on_one_panel(bits.pack(calls == 1), dead == 1, dead * 1.0)
    assert list(peaks_among(study, rows, 150)) == list(expected) and 3 < len(expected) < 100
    assert list(peaks_among(study, rows, 3)) == list(expected[:3])


def test_fdr_is_permuted_rows_over_real_rows():
    calls, clinical = make_cohort("unordered", genes=40, seed=4)
    hits = survival.scan_pairs(calls, clinical, permutations=3, seed=7, **QUIET).hits
    dead = clinical["event"].to_numpy()
    exposure, permuted = naive.nelson_aalen(clinical["time"].to_numpy(), dead), []
    for number in range(1, 4):
        order = np.argsort(np.random.default_rng([7, number]).random(len(dead)))
        permuted += list(naive.scan(calls.to_numpy(), dead[order], exposure[order], 2)["statistic"])
    counts = (np.array(permuted) >= hits["statistic"].to_numpy()[:, None]).sum(axis=1)
    expected = np.minimum.accumulate(np.minimum(counts / 3 / np.arange(1, len(hits) + 1), 1)[::-1])[::-1]
    np.testing.assert_allclose(hits["fdr"][counts > 60], expected[counts > 60])
    assert (counts > 60).sum() > 500 and hits["fdr"].is_monotonic_increasing and "estimated_fdr" not in hits


@pytest.fixture(scope="module")
def simulated():
    return survival.simulate(samples=1500, genes=150, linkage=0.93, effect=-1.2, seed=1).tables


@pytest.fixture(scope="module")
def counted(simulated):
    return survival.scan_pairs(**simulated, permutations=300, **QUIET).hits


def within_a_factor_of_three(found, counted):
    """Compared at the counted scan's own statistics, wherever their counted p is from 0.02 to 0.5."""
    rows = counted[counted["counted_familywise_p"].between(0.02, 0.5)]
    name = "familywise_p" if "fdr" in found else "estimated_familywise_p"
    values = np.exp(np.interp(rows["statistic"], found["statistic"][::-1], np.log(found[name][::-1])))
    return len(rows) > 2 and np.abs(np.log(values / rows["counted_familywise_p"])).max() < np.log(3)


@pytest.mark.parametrize("permutations", [0, 2])
@pytest.mark.parametrize("copies", ["none", "beside", "behind"])
def test_few_permutations_give_the_counted_familywise_p(simulated, counted, copies, permutations):
    calls = simulated["alterations"]
    twice = pd.concat([calls, calls.rename(lambda name: f"{name}b")])
    calls = {"none": calls, "behind": twice, "beside": twice.iloc[np.arange(300).reshape(2, -1).T.ravel()]}[copies]
    hits = survival.scan_pairs(calls, simulated["clinical"], permutations=permutations, **QUIET).hits
    assert within_a_factor_of_three(hits, counted)


@pytest.mark.parametrize("copies", [1, 2])
def test_blocks_estimate_what_whole_permutations_give(copies, monkeypatch):
    tables = survival.simulate(samples=1000, genes=700, linkage=0.9, effect=0, seed=2).tables
    whole = survival.scan_pairs(**tables, permutations=4, **QUIET).hits
    monkeypatch.setattr(chance, "_FEWEST_TUPLES", 60_000)
    calls = pd.concat(
        [tables["alterations"].rename(lambda name, copy=copy: f"{name}_{copy}") for copy in range(copies)]
    )
    hits = survival.scan_pairs(calls, tables["clinical"], **QUIET).hits
    assert "fdr" not in hits and hits["statistic"][0] == whole["statistic"][0]
    ratio = np.log1p(-hits["estimated_familywise_p"][0]) / np.log1p(-whole["familywise_p"][0])
    assert 1 / 3 < ratio < 3


def test_the_tail_falls_far_and_the_cautious_figures_allow_for_inflation():
    tables = survival.simulate(samples=3000, genes=90, effect=-2).tables
    result = survival.scan_triplets(**tables, permutations=1, **QUIET)
    assert result.hits["familywise_p"][0] < 1e-6 and result.record["significant"] >= 1
    mild = np.random.default_rng(0).random(3000) < 0.2
    tables["clinical"].loc[mild, "os_days"] *= 8
    tables["alterations"].loc[:, mild] = -(np.random.default_rng(1).random((90, mild.sum())) < 0.85).astype(np.int8)
    result = survival.scan_pairs(**tables, permutations=1, **QUIET)
    assert result.record["inflation"] > 3 and result.record["significant"] > 100
    assert result.record["significant_if_cautious"] < 10
    assert (result.hits["cautious_familywise_p"] >= result.hits["familywise_p"]).all()
