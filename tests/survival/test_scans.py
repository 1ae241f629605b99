import math

import numpy as np
import pytest
from scipy import stats

from fastscan import survival
from fastscan.survival import naive
from tests.survival.cohorts import KINDS, assert_same_hits, brute_force, make_cohort, ranked

SCANS = {2: survival.scan_pairs, 3: survival.scan_triplets}
QUIET = {"quiet": True, "details": 0}


@pytest.mark.parametrize("strata", [None, "site"])
@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_scans_equal_brute_force(kind, size, strata):
    calls, clinical = make_cohort(kind, genes=26 if size == 3 else 60)
    everything = brute_force(calls, clinical, size, strata=strata)
    for regions in (naive.regions(calls.to_numpy()), None):
        for top in (7, 300):
            result = SCANS[size](calls, clinical, strata=strata, no_regions=regions is None, top=top, **QUIET)
            assert_same_hits(result.hits, ranked(everything, regions)[:top])
            assert result.record["tests"] == len(everything)
            assert result.record["skipped"] == math.comb(len(calls), size) * (12 if size == 3 else 1) - len(everything)


@pytest.fixture(scope="module")
def cohort():
    calls, clinical = make_cohort(genes=20, seed=3)
    return calls, clinical, brute_force(calls, clinical, 3)


@pytest.mark.parametrize("direction", ["negative", "positive"])
def test_types_and_direction(cohort, direction):
    calls, clinical, tests = cohort
    tests = tests[tests["type"].isin(["a", "h", "k"])]
    result = survival.scan_triplets(
        calls, clinical, types="k,a,h", direction=direction, no_regions=True, top=50, **QUIET
    )
    assert_same_hits(result.hits, ranked(tests[(tests["effect"] < 0) == (direction == "negative")])[:50])
    assert result.record["tests"] == len(tests)


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize("gene", [0, 9, 19])
def test_one_gene_keeps_its_tuples(cohort, gene, size):
    calls, clinical, tests = cohort
    tests = tests if size == 3 else brute_force(calls, clinical, 2)
    tests = tests[[gene in genes for genes in tests["genes"]]]
    result = SCANS[size](calls, clinical, gene=f"G{gene}", top=40, **QUIET)
    assert_same_hits(result.hits, ranked(tests, naive.regions(calls.to_numpy()))[:40])
    assert result.record["tests"] == len(tests)


def test_max_p_and_q_values(cohort):
    calls, clinical, tests = cohort
    p = stats.chi2.sf(ranked(tests)["statistic"], 1)
    whole = survival.scan_triplets(calls, clinical, no_regions=True, top=10**5, **QUIET)
    np.testing.assert_allclose(whole.hits["q_value"], stats.false_discovery_control(p), rtol=1e-6)
    cut = survival.scan_triplets(calls, clinical, no_regions=True, max_p=0.01, **QUIET)
    assert_same_hits(cut.hits, ranked(tests)[p < 0.01])
    assert (cut.hits["q_value"] >= whole.hits["q_value"][: len(cut.hits)] - 1e-12).all()
    assert (whole.record["q_values"], cut.record["q_values"]) == ("exact", "upper bound")


@pytest.mark.parametrize("min_deaths", [0, 1, 12])
def test_min_deaths_and_deaths_without_exposure(min_deaths):
    calls, clinical = make_cohort("unordered", genes=14, patients=300, seed=5)
    clinical.loc[calls.iloc[4] * calls.iloc[12] == 1, ["time", "event"]] = 0, 1
    exposure = clinical["time"].to_numpy() * clinical["event"].sum() / clinical["time"].sum()
    tests = naive.scan(calls.to_numpy(), clinical["event"].to_numpy(), exposure, 3, min_deaths=min_deaths)
    result = survival.scan_triplets(
        calls, clinical, reference="exponential", min_deaths=min_deaths, no_regions=True, top=200, **QUIET
    )
    assert_same_hits(result.hits, ranked(tests)[:200])
    assert result.record["tests"] == len(tests)


def test_genes_filter_without_reordering(cohort):
    calls, clinical, _ = cohort
    chosen = survival.scan_triplets(calls, clinical, genes=["G11", "G4", "G17", "G0", "nothing"], **QUIET)
    assert chosen.hits.equals(survival.scan_triplets(calls.iloc[[0, 4, 11, 17]], clinical, **QUIET).hits)
    assert "nothing" in chosen.record["warnings"][0]


@pytest.mark.parametrize("r2", [0.3, 0.8, 1])
def test_regions(r2):
    calls, clinical = make_cohort("duplicated", genes=30)
    result = survival.scan_pairs(calls, clinical, region_r2=r2, **QUIET)
    assert_same_hits(result.hits, ranked(brute_force(calls, clinical, 2), naive.regions(calls.to_numpy(), r2)))


def test_sorting_genes_by_a_map(cohort, tmp_path):
    calls, clinical, _ = cohort
    (tmp_path / "map.tsv").write_text(
        "gene\tchr\tpos\n" + "".join(f"G{g}\tchr{2 + 8 * (g >= 10)}\t{g * 70}\n" for g in range(20))
    )
    mixed = survival.scan_pairs(
        calls.sample(frac=1, random_state=1), clinical, map=tmp_path / "map.tsv", sort_genes=True, **QUIET
    )
    assert mixed.hits.equals(survival.scan_pairs(calls, clinical, **QUIET).hits)


def test_biomarkers_equal_brute_force():
    simulated = survival.simulate(samples=2500, genes=60, linkage=0.98, seed=2)
    calls, clinical = -simulated.tables["alterations"], simulated.tables["clinical"]
    first, second, third = simulated.truth["genes"]
    dead = clinical["os_event"].to_numpy()
    exposure = naive.nelson_aalen(clinical["os_days"].to_numpy(), dead)
    tests = {gene: naive.test(calls.loc[[second, first, gene]].to_numpy(), dead, exposure) for gene in calls.index}
    q = {}
    for kind in "ab":
        p = {gene: stats.chi2.sf(test[kind][1], 1) for gene, test in tests.items() if kind in test}
        q[kind] = dict(zip(p, stats.false_discovery_control(list(p.values())), strict=True))
    hits = survival.scan_biomarkers(**simulated.tables, pair=[second, first], no_regions=True, **QUIET).hits
    assert list(hits["gene_3"]) == sorted(q["a"], key=lambda gene: -tests[gene]["a"][1])
    assert list(hits.loc[0, ["gene_1", "gene_2"]]) == [second, first] and third in list(hits["gene_3"][:3])
    assert hits["biomarker"].any() and not hits["biomarker"].all()
    for hit in hits.itertuples():
        q_b = q["b"].get(hit.gene_3, np.nan)
        np.testing.assert_allclose([hit.q_value, hit.q_value_b], [q["a"][hit.gene_3], q_b], rtol=1e-7)
        assert hit.biomarker == (hit.q_value <= 0.05 and hit.effect < 0 and q_b > 0.05)
    by_region = survival.scan_biomarkers(**simulated.tables, pair=[second, first], permutations=19, **QUIET).hits
    assert list(by_region["gene_3"]) == list(by_region.drop_duplicates("region_3")["gene_3"]) != list(hits["gene_3"])
    assert by_region["familywise_p"][0] < by_region["counted_familywise_p"][0] == 1 / 20


def test_permutations_give_the_familywise_p_of_the_maximum():
    calls, clinical = make_cohort(genes=14, seed=4)
    hits = survival.scan_pairs(calls, clinical, strata="site", permutations=9, seed=7, **QUIET).hits
    time, dead, site = (clinical[name].to_numpy() for name in ("time", "event", "site"))
    exposure, maxima = naive.nelson_aalen(time, dead, site), []
    for number in range(1, 10):
        keys, order = np.random.default_rng([7, number]).random(len(time)), np.arange(len(time))
        for stratum in "xyz":
            order[site == stratum] = order[site == stratum][np.argsort(keys[site == stratum])]
        maxima.append(naive.scan(calls.to_numpy(), dead[order], exposure[order], 2)["statistic"].max())
    expected = [(1 + sum(maximum >= statistic for maximum in maxima)) / 10 for statistic in hits["statistic"]]
    assert list(hits["counted_familywise_p"]) == expected and len(set(expected)) > 2
