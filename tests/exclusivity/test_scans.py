import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fastscan import InputError, exclusivity
from fastscan.exclusivity import naive, tiles
from fastscan.exclusivity.inputs import Cohort
from fastscan.exclusivity.kernels import Rules
from fastscan.exclusivity.tiles import Search, SetScan
from fastscan.numerics import bits

QUIET = {"quiet": True, "details": 0}


def make_calls(seed, genes, patients):
    """Common and rare genes, an exclusive set, equal counts, a copy and a complement."""
    generator = np.random.default_rng(seed)
    calls = generator.random((genes, patients)) < generator.choice([0.04, 0.1, 0.3, 0.5], (genes, 1))
    calls[[1, 4, 6]] = (generator.integers(4, size=patients) == np.arange(3)[:, None]) | (
        generator.random((3, patients)) < 0.02
    )
    calls[:, :2] = True, True
    calls[:, 2] = False
    calls[2], calls[3], calls[7] = generator.permutation(calls[0]), calls[0], ~calls[5]
    calls[7, :2] = True
    return calls.astype(int), generator.choice(3, patients, p=[0.6, 0.38, 0.02])


def frames(calls, strata=None):
    ids = [f"p{number:04d}" for number in range(calls.shape[1])]
    table = {"alterations": pd.DataFrame(calls, [f"G{gene}" for gene in range(len(calls))], ids)}
    return table if strata is None else table | {"clinical": pd.DataFrame({"site": strata}, ids), "strata": "site"}


def assert_same(hits, expected):
    assert [tuple(int(name[1:]) for name in row) for row in hits.filter(regex=r"^gene_").to_numpy()] == list(
        expected["genes"]
    )
    for column in ("coverage", "impurity", "vuong_z", "exact_p"):
        np.testing.assert_allclose(hits[column], expected[column], rtol=1e-8, atol=1e-300)


def ranked(sets, rank_by):
    scores = sets["vuong_z"] if rank_by == "vuong" else -np.log(sets["exact_p"])
    return sets.iloc[np.argsort(-scores.round(8).to_numpy(), kind="stable")[: scores.notna().sum()]]


@pytest.mark.parametrize("stratified", [False, True])
@pytest.mark.parametrize("size", range(2, 7))
def test_scans_equal_brute_force(size, stratified, monkeypatch):
    monkeypatch.setattr(tiles, "_TILE_WORK", 1)
    calls, strata = make_calls(size, {2: 22, 3: 13}.get(size, 10), 130)
    strata = strata if stratified else None
    sets = naive.scan(calls, size, strata)
    for rank_by, top in itertools.product(("exact", "vuong"), (3, 40)):
        result = exclusivity.scan(**frames(calls, strata), size=size, rank_by=rank_by, top=top, **QUIET)
        assert_same(result.hits, ranked(sets, rank_by)[:top])
        assert result.record["tests"] == len(sets)
    with_gene = exclusivity.scan(**frames(calls, strata), size=size, gene="G4", top=5, **QUIET)
    assert_same(with_gene.hits, ranked(sets[[4 in genes for genes in sets["genes"]]], "exact")[:5])


@pytest.mark.parametrize("rank_by", ["exact", "vuong"])
@pytest.mark.parametrize("max_q", [0.01, 0.2, 0.9])
def test_filters_come_before_top_and_q_is_over_all_sets(rank_by, max_q):
    calls, _ = make_calls(0, 13, 130)
    sets = naive.scan(calls, 3)
    p = stats.norm.sf(sets["vuong_z"].fillna(-np.inf)) if rank_by == "vuong" else sets["exact_p"]
    sets["q"] = stats.false_discovery_control(p)
    expected = ranked(sets[(sets["q"] <= max_q) & (sets["coverage"] > 0.3) & (sets["impurity"] < 0.3)], rank_by)[:12]
    result = exclusivity.scan(
        **frames(calls), size=3, rank_by=rank_by, max_q=max_q, min_coverage=0.3, max_impurity=0.3, top=12, **QUIET
    )
    assert_same(result.hits, expected)
    assert result.record["significant"] == (sets["q"] <= max_q).sum() > 0
    np.testing.assert_allclose(np.log(result.hits["q_value"]), np.log(expected["q"]), rtol=1e-3, atol=2e-3)


EXACT = Rules(False, 0.0, 0.0, -1.0, 2.0, np.inf, 1.0)
RULES = {
    "exact": EXACT,
    "vuong": EXACT._replace(by_vuong=True),
    "weakest": EXACT._replace(by_weakest=True),
    "together": EXACT._replace(co_occurring=True),
    "weakest together": EXACT._replace(by_weakest=True, co_occurring=True),
}


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize("seed", range(12))
def test_the_screens_drop_no_hit(seed, rules):
    generator = np.random.default_rng(seed)
    size, patients = 2 + seed % 4, int(generator.choice([25, 200, 600]))
    calls, strata = make_calls(seed, {2: 150, 3: 40, 4: 22, 5: 16}[size], patients)
    strata = np.unique([strata, 0 * strata, generator.geometric(0.1, patients)][seed % 3], return_inverse=True)[1]
    counts = np.column_stack([calls[:, strata == stratum].sum(axis=1) for stratum in range(strata.max() + 1)])
    cohort = Cohort(np.arange(len(calls)), np.arange(patients), bits.pack(calls == 1), strata, counts)
    scan = SetScan(cohort, Search(size, 10**5, RULES[rules]))
    everything = scan.run_tile((0, scan.size()), -np.inf).hits
    for floor in [*everything["score"][[0, 5, 50, 300, 1000]] * (1 - 1e-8), 0.71, 2.0]:
        np.testing.assert_array_equal(
            scan.run_tile((0, scan.size()), floor).hits, everything[everything["score"] >= floor]
        )


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize("seed", range(8))
def test_the_screens_pass_each_set_at_its_own_score_in_large_cohorts(seed, rules):
    """The bounds are closest where counts are large. Genes of one count overlap a prefix by very different amounts."""
    generator, size, patients = np.random.default_rng(seed), 2 + seed % 2, 6000
    counts = generator.choice([60, 600, 1500], 30 if size == 2 else 14)
    leaning = generator.normal(0, 0.15 * (1 + seed), (len(counts), 2)) @ generator.normal(size=(2, patients))
    calls = (leaning + generator.normal(size=leaning.shape)).argsort().argsort() < counts[:, None]
    strata = np.arange(patients) % (1 if seed < 4 else 5 if seed < 6 else 60)
    counts = np.column_stack([calls[:, strata == stratum].sum(axis=1) for stratum in range(strata.max() + 1)])
    cohort = Cohort(np.arange(len(calls)), np.arange(patients), bits.pack(calls), strata, counts)
    scan = SetScan(cohort, Search(size, 10**5, RULES[rules]))
    everything = scan.run_tile((0, scan.size()), -np.inf).hits
    floors = everything["score"][everything["score"] > 0.71] * (1 - 1e-8)
    assert len(floors) > 3
    for floor in floors[:: 1 + len(floors) // 60]:
        assert len(scan.run_tile((0, scan.size()), floor).hits) == np.count_nonzero(everything["score"] >= floor)


def test_sets_are_numbered_in_lexicographic_order():
    assert [tuple(tiles.set_at(rank, 9, 4)) for rank in range(126)] == list(itertools.combinations(range(9), 4))


def test_pairs_are_fishers_test_even_far_below_the_range_of_floats():
    calls = np.zeros((2, 6000), int)
    calls[0, :3000], calls[1, 2990:5900] = 1, 1
    hit = exclusivity.test(**frames(calls), genes=["G0", "G1"], quiet=True).hits.iloc[0]
    expected = np.logaddexp.reduce(stats.hypergeom.logpmf(np.arange(11), 6000, 3000, 2910)) / -math.log(10)
    assert hit["neg_log_10_p_value"] == pytest.approx(expected, rel=1e-11) and expected > 1000
    doubled = exclusivity.test(
        **frames(np.hstack([calls, calls]), np.repeat([0, 1], 6000)), genes=["G0", "G1"], quiet=True
    ).hits.iloc[0]
    one = stats.hypergeom.logpmf(np.arange(21), 6000, 3000, 2910)
    assert doubled["neg_log_10_p_value"] == pytest.approx(
        np.logaddexp.reduce([one[a] + one[b] for a in range(21) for b in range(21 - a)]) / -math.log(10), rel=1e-11
    )


def test_weakest_member_and_permutation_comparator():
    calls, strata = make_calls(1, 10, 130)
    hit = exclusivity.test(**frames(calls, strata), genes=["G1", "G4", "G8"], quiet=True).hits.iloc[0]
    assert hit["weakest_gene"] == "G8"
    assert hit["weakest_p"] == pytest.approx(naive.exact_p(np.array([calls[8], calls[1] | calls[4]]), strata))
    hit = exclusivity.test(
        **frames(calls, strata), genes=["G2", "G8", "G9"], permutations=20_000, quiet=True
    ).hits.iloc[0]
    assert hit["permutation_p"] == pytest.approx(hit["exact_p"], abs=0.015) and 0.05 < hit["exact_p"] < 0.999


def test_scans_with_error_rates_equal_single_tests():
    inputs, rates = (
        frames(make_calls(2, 8, 130)[0]),
        {"false_positive": 0.01, "false_negative": 0.1, "rank_by": "vuong"},
    )
    tests = [
        exclusivity.test(**inputs, genes=[f"G{gene}" for gene in genes], **rates, **QUIET).hits
        for genes in itertools.combinations(range(8), 4)
    ]
    hits = exclusivity.scan(**inputs, size=4, top=9, **rates, **QUIET).hits
    np.testing.assert_allclose(hits["vuong_z"], pd.concat(tests)["vuong_z"].nlargest(9))
    estimated = exclusivity.scan(**inputs, size=4, top=3, estimate_errors=True, details=1, quiet=True)
    single = exclusivity.test(
        **inputs, genes=list(estimated.hits.filter(regex="^gene_").iloc[0]), estimate_errors=True, quiet=True
    )
    assert (
        estimated.hits["estimated_coverage"][0] == single.hits["coverage"][0]
        and "poorly determined" in single.record["warnings"][0]
    )
    assert list(estimated.hits["fit_status"]) == ["converged", "not fitted", "not fitted"]


def test_simulated_parameters_are_recovered():
    rates = {"false_positive": 0.02, "false_negative": 0.1}
    simulated = exclusivity.simulate(samples=40_000, genes=4, size=4, coverage=0.6, impurity=0.05, **rates)
    result = exclusivity.test(**simulated.tables, genes=simulated.truth["genes"], **rates, quiet=True)
    assert list(result.hits.loc[0, ["coverage", "impurity"]]) == pytest.approx([0.6, 0.05], abs=0.01)
    assert result.tables["posteriors"]["covered"].mean() == pytest.approx(result.hits["coverage"][0])


def test_faults_get_a_clear_message():
    inputs = frames(make_calls(0, 10, 50)[0])
    with pytest.raises(InputError, match="G1 is given twice"):
        exclusivity.test(**inputs, genes=["G1", "G2", "G1"])
    with pytest.raises(InputError, match=r"not identifiable.*--allow-unidentifiable"):
        exclusivity.test(**inputs, genes=["G1", "G2", "G3"], estimate_errors=True)
    inputs["alterations"].iloc[3, 4] = 2
    with pytest.raises(InputError, match="gene G3, sample p0004: 2 is not a call"):
        exclusivity.scan(**inputs, size=2)


def test_a_scan_too_large_says_so():
    tables = exclusivity.simulate(genes=15_000, samples=300).tables
    with pytest.raises(InputError, match=r"e\+22 sets and would take about [\d,.]+ years.*--min-patients"):
        exclusivity.scan(**tables, size=6, quiet=True)
