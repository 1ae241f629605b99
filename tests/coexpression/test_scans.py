import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from fastscan import InputError, coexpression
from fastscan.coexpression import model, naive, tiles
from fastscan.coexpression.gene_pairs import Criteria
from fastscan.coexpression.loci import filled
from fastscan.coexpression.tiles import ModuleScan

KEYS = ["gene_1", "gene_2", "locus_1", "locus_2"]


def make_cross(seed, samples=64, genes=7, loci=9, step=0.15):
    """With ties, a duplicated, a mirrored, a linked and a mostly constant gene, and a planted module."""
    generator = np.random.default_rng(seed)
    calls = np.logical_xor.accumulate(
        generator.random((loci, samples)) < np.where(np.arange(loci) % 3, step, 0.5)[:, None]
    ).astype(int)
    values = generator.normal(size=(genes, samples))
    values[1] = np.where(calls[1] & calls[loci - 2], 1.5, -1.5) * values[0] + values[1]
    values[2], values[3] = values[0], -values[1]
    values[4] += 2 * calls[4]
    values[5] = np.maximum(values[5] + values[0], 0.6)
    return calls, values.round(1)


def frames(calls, values):
    samples = [f"s{number:04d}" for number in range(calls.shape[1])]
    return tuple(
        pd.DataFrame(table, [f"{letter}{row}" for row in range(len(table))], samples)
        for letter, table in (("M", calls), ("G", values))
    )


def numbered(hits):
    return [[int(name[1:]) for name in row] for row in hits[KEYS].to_numpy()]


@pytest.mark.parametrize("screen", ["pa", "exact"])
@pytest.mark.parametrize("seed", range(3))
def test_scans_equal_brute_force(seed, screen):
    calls, values = make_cross(seed)
    smallest = sorted(np.bincount(2 * a + b, minlength=4).min() for a, b in itertools.combinations(calls, 2))[18]
    settings = {"min_cell": int(smallest), "max_p": 0.01}
    expected = naive.scan(naive.normal_scores(values), calls, pa_cutoff=9 if screen == "pa" else None, **settings)
    expected = expected.iloc[np.argsort(np.log(expected["p_value"]).round(8).to_numpy(), kind="stable")]
    inputs = frames(calls, np.vstack([values, np.ones(calls.shape[1])]))
    settings |= {"screen": screen, "pa_cutoff": 9 if screen == "pa" else None, "max_ties": 1, "quiet": True}
    everything = coexpression.scan(*inputs, all_modules=True, **settings)
    assert len(expected) > 5 and numbered(everything.hits) == expected[KEYS].to_numpy().tolist()
    assert list(everything.hits["pattern"]) == list(expected["pattern"])
    assert everything.hits.filter(regex=r"^n_").to_numpy().min() == smallest
    for column in ("pa_score", "statistic", "p_value"):
        np.testing.assert_allclose(everything.hits[column], expected[column], rtol=1e-8)
    best = coexpression.scan(*inputs, top=4, **settings).hits
    expected["modules"] = expected.groupby(KEYS[:2])["pattern"].transform("size")
    expected = expected.drop_duplicates(KEYS[:2])[:4]
    assert numbered(best) == expected[KEYS].to_numpy().tolist() and list(best["modules"]) == list(expected["modules"])


def test_the_count_of_tests():
    calls, values = make_cross(0)
    scores, count = naive.normal_scores(values), 0
    for a, b in itertools.combinations(calls, 2):
        if np.bincount(2 * a + b, minlength=4).min() >= 8:
            free = [
                g
                for g, x in enumerate(scores)
                if all(stats.mannwhitneyu(x[c == 0], x[c == 1]).pvalue > 0.001 for c in (a, b))
            ]
            count += len(set(itertools.combinations(free, 2)) - {(0, 2), (1, 3)})
    record = coexpression.scan(*frames(calls, values), min_cell=8, max_ties=1, quiet=True).record
    assert (record["tests"], record["skipped"]) == (count, 21 * 36 - count)


def all_bounds(calls, values):
    """The cross, its modules that can be tested, and the bound of each in float64."""
    cross = model.Cross(naive.normal_scores(values), calls.astype(np.uint8))
    pairs = [
        pair
        for pair in itertools.combinations(range(len(calls)), 2)
        if np.bincount(2 * calls[pair[0]] + calls[pair[1]], minlength=4).min() >= 4
    ]
    genes = np.array([pair for pair in itertools.combinations(range(len(values)), 2) if pair not in ((0, 2), (1, 3))])
    modules = np.hstack([genes.repeat(len(pairs), axis=0), np.tile(pairs, (len(genes), 1))])
    return cross, modules, model.free_variance_ratio(model.cell_sums(cross, modules))


def assert_nothing_dropped(cross, modules, bounds, cutoff):
    """Returns how many modules pass the screen."""
    scan = ModuleScan(cross, Criteria(4, 0, max(stats.chi2.sf(cutoff, 1), 1e-300), None), 10)
    passed = {tuple(module) for tile, _ in scan.tiles() for batch in scan.screened(tile) for module in batch.tolist()}
    assert passed >= set(map(tuple, modules[~(bounds < cutoff)].tolist()))
    return len(passed)


@pytest.mark.parametrize(
    ("seed", "samples", "loci", "step"),
    [
        (0, 40, 30, 0.1),
        (1, 109, 60, 0.08),
        (2, 109, 90, 0.5),
        (3, 400, 50, 0.01),
        (4, 2000, 24, 0.5),
        (5, 2000, 40, 0.02),
    ],
)
def test_the_fast_logarithm_and_running_sums_drop_no_hit(seed, samples, loci, step):
    calls, values = make_cross(seed, samples, 38 if samples < 1000 else 12, loci, step)
    values[6:] += np.random.default_rng(seed).choice([0, 1, 8], (len(values) - 6, 1)) * values[0]
    cross, modules, bounds = all_bounds(calls, values)
    for share in (0.8, 0.99):
        passed = assert_nothing_dropped(cross, modules, bounds, np.nanquantile(bounds, share, method="lower"))
    assert passed < 0.5 * len(modules)


def test_each_module_passes_at_its_own_bound():
    cross, modules, bounds = all_bounds(*make_cross(6, samples=200))
    for cutoff in np.sort(bounds)[-100:]:
        assert_nothing_dropped(cross, modules, bounds, cutoff)


def test_a_sweep_goes_on_where_its_list_filled(monkeypatch):
    monkeypatch.setattr(tiles, "EXACT_BATCH", 1)
    cross, modules, bounds = all_bounds(*make_cross(7, samples=100, genes=48, loci=24))
    assert_nothing_dropped(cross, modules, bounds, np.median(bounds))


def optimised_deviance(x, y, blocks, means=None):
    count, groups = blocks.max() + 1, 0 if means is None else means.max() + 1

    def deviance(values):
        rho, shift = (
            np.tanh(values[2 : 2 + count])[blocks],
            values[2 + count :].reshape(2, groups)[:, means] if groups else (0, 0),
        )
        a, b = (x - shift[0]) / np.exp(values[0]), (y - shift[1]) / np.exp(values[1])
        return (
            -2
            * (stats.norm.logpdf(a) + stats.norm.logpdf(b, rho * a, np.sqrt(1 - rho**2)) - values[0] - values[1]).sum()
        )

    return optimize.minimize(
        deviance, np.zeros(2 + count + 2 * groups), method="BFGS", jac="3-point", options={"gtol": 1e-7}
    ).fun


@pytest.mark.parametrize("seed", range(3))
def test_likelihoods_agree_with_a_general_optimiser(seed):
    calls, values = make_cross(seed, 120)
    hit = coexpression.test(*frames(calls, values), module=["G0", "G1", "M1", "M7"], quiet=True).hits.iloc[0]
    (x, y), cells = naive.normal_scores(values[:2]), 2 * calls[1] + calls[7]
    null = optimised_deviance(x, y, 0 * cells)
    assert naive.deviance(x, y, 0 * cells) == pytest.approx(null, abs=1e-8)
    for pattern in naive.PATTERNS:
        assert hit[f"lr_{pattern}"] == pytest.approx(
            null - optimised_deviance(x, y, np.array(list(pattern), int)[cells]), abs=1e-7
        )
    separate = sum(
        optimised_deviance(x[cells == cell], y[cells == cell], 0 * cells[cells == cell]) for cell in range(4)
    )
    assert hit["lr_variances"] == pytest.approx(null - separate, abs=1e-7)
    assert hit["lr_means"] == pytest.approx(
        optimised_deviance(x, y, 0 * cells, 0 * cells) - optimised_deviance(x, y, cells, cells), abs=1e-7
    )
    assert hit["p_means"] == pytest.approx(stats.chi2.sf(hit["lr_means"], 9))


def test_false_discovery_rates_count_permuted_gene_pairs():
    genotypes, expression = frames(*make_cross(1, samples=100, genes=14))
    settings = {"min_cell": 8, "max_p": 0.001, "quiet": True}
    result = coexpression.scan(genotypes, expression, permutations=3, seed=5, **settings)
    orders = (np.random.default_rng([5, number]).permutation(100) for number in (1, 2, 3))
    permuted = [
        coexpression.scan(genotypes, expression.iloc[:, order].set_axis(expression.columns, axis=1), **settings).hits[
            "p_value"
        ]
        for order in orders
    ]
    p = result.hits["p_value"]
    expected = [min(np.mean([(own <= at).sum() for own in permuted]) / (p <= at * (1 + 1e-9)).sum(), 1) for at in p]
    np.testing.assert_allclose(result.hits["fdr"], expected)
    assert result.record["permuted_gene_pairs"] == [len(own) for own in permuted] and len(set(expected)) > 2


def test_markers_merge_and_are_sorted_by_their_map():
    simulated = coexpression.simulate(markers=400, genes=12)
    tables, calls = simulated.tables, simulated.tables["genotypes"].to_numpy()
    kept = [0]
    for marker in range(400):
        kept += [marker] * bool((calls[marker] != calls[kept[-1]]).sum() > 9)
    result = coexpression.scan(**tables, merge_within=9, quiet=True)
    hit = result.hits.iloc[0]
    assert result.record["loci"] == len(kept) < 300 and [hit["gene_1"], hit["gene_2"]] == simulated.truth["genes"]
    assert hit["last_marker_1"] == f"M{kept[kept.index(int(hit['locus_1'][1:]) - 1) + 1]}"
    mixed = tables["genotypes"].iloc[np.lexsort([np.random.default_rng(0).random(400), np.arange(400) // 50])]
    assert coexpression.scan(**tables | {"genotypes": mixed}, merge_within=9, quiet=True).hits.equals(result.hits)
    assert 0.97 < result.record["pa_sensitivity_estimate"] <= 1


def test_a_missing_call_takes_the_nearest_typed_marker_of_its_chromosome():
    calls = np.array([[0, np.nan, np.nan, 1, np.nan, 0], [np.nan, 1, np.nan, np.nan, np.nan, np.nan]]).T
    result = filled(calls, np.array(list("aaaabb")), np.array([0, 5, 6, 10, 10, 90]))
    np.testing.assert_array_equal(result.T, [[0, 0, 1, 1, 0, 0], [1, 1, 1, 1, np.nan, np.nan]])


@pytest.fixture(scope="module")
def tables():
    return coexpression.simulate(samples=300, genes=6, markers=16, seed=1).tables


def test_three_classes_need_collapse(tables):
    extra = np.random.default_rng(0).integers(0, 2, tables["genotypes"].shape)
    expected = coexpression.scan(**tables, quiet=True).hits
    for collapse, dosages in (
        ("dominant", tables["genotypes"] * (1 + extra)),
        ("recessive", np.maximum(2 * tables["genotypes"], extra)),
    ):
        f2 = tables | {"genotypes": dosages.map("AHB".__getitem__)}
        assert coexpression.scan(**f2, collapse=collapse, quiet=True).hits.equals(expected)
        with pytest.raises(InputError, match=r"three genotype classes.*--collapse"):
            coexpression.scan(**f2, quiet=True)


def test_rare_heterozygotes_and_missing_expression(tables):
    lines, gappy, expression = 2 * tables["genotypes"], tables["genotypes"].astype(float), tables["expression"].copy()
    lines.iloc[4, :5], gappy.iloc[4, :5], expression.iloc[1, 7:12], expression.iloc[0, :100] = 1, np.nan, np.nan, np.nan
    result = coexpression.scan(lines, expression, map=tables["map"], marginal_p=0, quiet=True)
    assert result.hits.equals(coexpression.scan(gappy, expression, map=tables["map"], marginal_p=0, quiet=True).hits)
    assert "5 rare heterozygous" in result.record["warnings"][0] and result.record["genes"] == 5
    assert result.details["leading"][0]["scores"][0][7:12] == [0] * 5


def test_faults_name_their_cause_and_fix(tables):
    stray = tables["genotypes"].map("AB".__getitem__)
    stray.iloc[3, 5] = "Z"
    for change, message in [
        ({"genotypes": stray}, r"marker M4, sample S00006: unknown genotype code 'Z'.*--codes"),
        ({"expression": tables["expression"].iloc[:, :40]}, r"40 samples.*Lower --min-cell"),
        ({"map": tables["map"].rename("x{}".format)}, r"--map does not match.*lacks 16 of the 16.*xM1"),
    ]:
        with pytest.raises(InputError, match=message):
            coexpression.scan(**tables | change, quiet=True)
