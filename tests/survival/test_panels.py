"""Cohorts that were sequenced on different gene panels."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

from fastscan import survival
from fastscan.survival import naive
from tests.survival.cohorts import assert_same_hits, make_cohort, ranked

QUIET = {"quiet": True, "details": 0}


def on_panels(kind, panels, seed, genes=16):
    calls, clinical = make_cohort(kind, genes=genes, patients=900, seed=seed)
    generator = np.random.default_rng(seed)
    held = np.repeat(generator.random((genes // 2, panels)) < 0.7, 2, axis=0)
    held[[4, 11]] = True
    return calls.where(held[:, generator.integers(panels, size=900)]), clinical


def brute_force(calls, clinical, size):
    rows, exposures = [], {}
    time, dead, site = (clinical[name].to_numpy() for name in ("time", "event", "site"))
    for genes in itertools.combinations(range(len(calls)), size):
        own = calls.to_numpy()[list(genes)]
        if (seen := ~np.isnan(own).any(axis=0)).any():
            if seen.tobytes() not in exposures:
                exposures[seen.tobytes()] = naive.nelson_aalen(time[seen], dead[seen], site[seen])
            tests = naive.test(own[:, seen].astype(int), dead[seen], exposures[seen.tobytes()])
            rows += [(genes, name, *result) for name, result in tests.items()]
    return pd.DataFrame(rows, columns=["genes", "type", "effect", "statistic"])


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize(("kind", "panels", "seed"), [("linked", 2, 1), ("linked", 4, 2), ("unordered", 3, 3)])
def test_each_tuple_is_tested_on_its_own_patients(kind, panels, seed, size):
    calls, clinical = on_panels(kind, panels, seed)
    tests, scan = brute_force(calls, clinical, size), survival.scan_pairs if size == 2 else survival.scan_triplets
    result = scan(calls, clinical, strata="site", no_regions=True, top=30, permutations=1, **QUIET)
    assert_same_hits(result.hits, ranked(tests)[:30])
    assert (result.record["tests"], result.record["samples"]["used"], result.record["genes"]) == (len(tests), 900, 16)
    assert result.record["skipped"] == math.comb(16, size) * (12 if size == 3 else 1) - len(tests)
    if size == 3:
        some = scan(
            calls, clinical, strata="site", no_regions=True, gene="G7", types="a,j", direction="negative", **QUIET
        )
        wanted = tests["type"].isin(["a", "j"]) & (tests["effect"] < 0) & tests["genes"].map(lambda own: 7 in own)
        assert_same_hits(some.hits, ranked(tests[wanted]))


def test_a_hit_and_its_follow_up_are_those_of_a_single_test():
    calls, clinical = on_panels("unordered", 3, 3)
    options = {"strata": "site", "adjust": "age", "quiet": True}
    hits = survival.scan_pairs(calls, clinical, details=8, **options).hits[:8]
    assert hits.filter(regex=r"^n_\d").sum(axis=1).nunique() > 1
    columns = ["statistic", "n_0", "fitness_3", "within_z", "cox_p", "cramers_v"]
    for _, hit in hits.iterrows():
        alone = survival.test(calls, clinical, genes=[hit["gene_1"], hit["gene_2"]], **options).hits.iloc[0]
        np.testing.assert_allclose(hit[columns].astype(float), alone[columns].astype(float), rtol=1e-6)


def test_stray_missing_calls_still_drop_patients_and_max_missing_still_drops_genes():
    calls, clinical = on_panels("unordered", 3, 3)
    calls.iloc[4, :3] = np.nan
    record = survival.scan_pairs(calls, clinical, **QUIET).record
    assert (record["panels"], record["genes"], record["samples"]["dropped"]) == (3, 16, {"a missing call": 3})
    strict = survival.scan_pairs(calls, clinical, max_missing=0.1, **QUIET).record
    assert (strict["panels"], strict["genes"]) == (1, (calls.isna().mean(axis=1) <= 0.1).sum())


def test_too_many_panels_are_named_as_the_reason_for_dropping_genes():
    warnings = survival.scan_pairs(*on_panels("unordered", 12, 0, genes=120), **QUIET).record["warnings"]
    assert any("12 panels" in own and "--where" in own for own in warnings)
