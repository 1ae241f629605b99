"""The robust test, single loci, the estimate of chance, and the checks of samples and genes."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fastscan import InputError, coexpression
from fastscan.coexpression import model, modules, naive, one_locus
from fastscan.coexpression.gene_pairs import Criteria
from fastscan.coexpression.power import least_correlations
from tests.coexpression.test_scans import frames, make_cross

QUIET = {"quiet": True, "details": 0}
LOOSE = {"min_cell": 8, "max_p": 0.01, "screen": "exact", "max_ties": 1} | QUIET


def numbers(hits, *columns):
    return [[int(name[1:]) for name in row] for row in hits[list(columns)].to_numpy()]


def warnings_of(result):
    return "\n".join(result.record["warnings"])


def simulated(**sizes):
    tables = coexpression.simulate(**sizes).tables
    return tables["genotypes"], tables["expression"]


@pytest.mark.parametrize("loci", [1, 2])
def test_robust_scans_equal_brute_force(loci):
    calls, values = make_cross(1)
    scores, names = naive.normal_scores(values), ["gene_1", "gene_2", "locus_1", "locus_2"][: 2 + loci]
    if loci == 1:
        expected = naive.scan_loci(scores, calls, min_cell=8, max_p=0.01)
    else:
        expected = naive.scan(scores, calls, min_cell=8, max_p=0.01, pa_cutoff=None)
    patterns = ["0011"] if loci == 1 else naive.PATTERNS[2:]
    expected[["robust_p", "sample"]] = [
        naive.robust_p(scores[a], scores[b], 2 * calls[where[0]] + calls[where[-1]] * (loci - 1), patterns)
        for a, b, *where in expected[names].to_numpy()
    ]

    def ranked(table, column):
        return table.iloc[np.argsort(np.log(table[column]).round(7).to_numpy(), kind="stable")]

    plain, wanted = (
        coexpression.scan(*frames(calls, values), loci=loci, all_modules=True, **LOOSE),
        ranked(expected, "p_value"),
    )
    assert numbers(plain.hits, *names) == wanted[names].to_numpy().tolist()
    for column in ("statistic", "p_value", "robust_p"):
        np.testing.assert_allclose(plain.hits[column], wanted[column], rtol=1e-6)
    assert numbers(plain.hits, "influential_sample") == wanted[["sample"]].to_numpy().tolist()
    robust, holding = (
        coexpression.scan(*frames(calls, values), loci=loci, robust=True, **LOOSE),
        expected.query("robust_p < 0.01"),
    )
    wanted = ranked(holding, "robust_p").drop_duplicates(names[:2])
    assert 0 < len(holding) < len(expected) and numbers(robust.hits, *names) == wanted[names].to_numpy().tolist()
    np.testing.assert_allclose(robust.hits["p_value"], wanted["robust_p"], rtol=1e-6)
    assert (plain.record["robust_gene_pairs"], robust.record["modules"]) == (len(wanted), len(holding))
    assert plain.hits["locus_2"].isna().all() == (loci == 1)


@pytest.mark.interpreted
@pytest.mark.parametrize(("seed", "samples"), [(0, 40), (1, 110), (2, 700), (3, 4500)])
def test_the_screen_of_single_loci_drops_no_hit(seed, samples):
    """Cutoffs sit just under modules' own bounds."""
    calls, values = make_cross(seed, samples, genes=11)
    values[6], values[7] = values[8] + 0.02 * values[9], values[8] + calls[2] * values[10]
    cross = model.Cross(naive.normal_scores(values), calls.astype(np.uint8))
    every = np.array([(a, b, at, at) for a, b in itertools.combinations(range(11), 2) for at in range(9)])
    every = every[[[a, b] not in ([0, 2], [1, 3]) for a, b in every[:, :2].tolist()]]
    bounds = model.free_variance_ratio(modules.module_sums(cross, every))
    for least in np.sort(bounds[bounds < 1000])[[-1, -4, -30, -150]]:
        scan = one_locus.LocusScan(cross, Criteria(4, 0, stats.chi2.sf(least, 1), None), 1)
        passed = {tuple(row) for batch in scan.screened((range(11), range(11))) for row in batch.tolist()}
        assert {tuple(row) for row in every[bounds >= least].tolist()} <= passed and len(passed) < len(every)


def test_one_locus_against_a_general_optimiser():
    from scipy import optimize

    calls, values = make_cross(0)
    (x, y), call = naive.normal_scores(values)[:2], calls[1]

    def deviance(point):
        (a, b), rho = np.exp(point[:2]), np.tanh(point[2:])
        laws = [stats.multivariate_normal(cov=[[a * a, r * a * b], [r * a * b, b * b]]) for r in rho[[0, -1]]]
        return -2 * sum(law.logpdf(np.column_stack([x, y])[call == kind]).sum() for kind, law in enumerate(laws))

    null, free = (optimize.minimize(deviance, np.zeros(size)).fun for size in (3, 4))
    hit = coexpression.test(*frames(calls, values), module=["G0", "G1", "M1"], loci=1, quiet=True).hits.iloc[0]
    assert hit["statistic"] == pytest.approx(null - free, rel=1e-5) and (hit["n_00"], hit["n_10"]) == tuple(
        np.bincount(call)
    )


@pytest.mark.parametrize(("loci", "robust", "max_p"), [(2, False, 1e-6), (2, True, 1e-6), (1, False, 1e-4)])
def test_chance_agrees_with_permutations(loci, robust, max_p):
    calls, values = simulated(samples=100, genes=80, markers=40, correlation=0.9)
    result = coexpression.scan(calls, values, loci=loci, robust=robust, max_p=max_p, permutations=10, **QUIET)
    assert result.record["expected_gene_pairs"] == pytest.approx(np.mean(result.record["permuted_gene_pairs"]), rel=0.3)
    assert result.hits["q_value"].is_monotonic_increasing and result.hits["q_value"].iloc[-1] > 0.3
    assert (result.hits["q_value"][0] < 1e-6) == (loci == 2) and "Chance alone would give" in warnings_of(result)


def test_hotspots(tmp_path):
    calls, values = simulated(samples=200, genes=40, markers=32)
    values.iloc[:8] += 1.5 * np.outer([1, 1, 1, 1, 0, 0, 0, 0], np.ones(200)) * values.iloc[20].to_numpy()
    values.iloc[4:8] += 1.5 * (values.iloc[20] * (1 - 2 * calls.iloc[9])).to_numpy()
    result = coexpression.scan(calls, values, loci=1, max_p=1e-4, permutations=20, quiet=True, out=tmp_path, details=1)
    first, *others = pd.read_csv(tmp_path / "hotspots.tsv", sep="\t").to_dict("records")
    assert (first["locus"], first["gene_pairs"], first["p_value"]) == ("M10", 20, pytest.approx(1 / 21))
    assert all(own["p_value"] > 0.05 for own in others) and not result.hits["locus_2"].notna().any()
    assert "hotspot" in (tmp_path / "report.html").read_text()


def test_wild_and_swapped_samples_are_named():
    calls, values = simulated(samples=100, genes=300, markers=48)
    values.iloc[:48] += 3 * calls.to_numpy()
    clean = coexpression.scan(calls, values, loci=1, **QUIET)
    assert not clean.record["warnings"]
    values["S00007"] *= np.where(np.arange(300) < 48, 1, 4)
    result = coexpression.scan(calls.rename(columns={"S00001": "S00002", "S00002": "S00001"}), values, loci=1, **QUIET)
    assert list(result.record["wild_samples"]) == ["S00007"]
    assert result.record["mismatched_samples"] == {"S00001": "S00002", "S00002": "S00001"}
    assert warnings_of(result).count("--remove") == 2


@pytest.mark.parametrize("level", [0, 50, np.nan])
def test_tied_genes_are_set_aside(level):
    calls, values = simulated(samples=120, genes=60, markers=16)
    tied = values.mask((np.random.default_rng(0).random(values.shape) < 0.9) & (np.arange(60) > 50)[:, None], level)
    options = QUIET | {"max_missing": 1, "screen": "exact"}
    result = coexpression.scan(calls, tied, **options)
    assert result.hits.equals(coexpression.scan(calls, values[:51], **options).hits)
    assert "9 genes have the same value" in warnings_of(result)
    assert "--max-ties keeps them" in warnings_of(coexpression.scan(calls, tied, max_ties=1, **options))


def test_covariates_and_factors():
    calls, values = simulated(samples=200, genes=60, markers=16)
    generator = np.random.default_rng(0)
    table = pd.DataFrame(
        {"batch": generator.choice([1, 2, 7], 200), "growth": generator.normal(size=200)}, calls.columns
    )
    design = np.column_stack([pd.get_dummies(table["batch"]), table["growth"]]).astype(float)
    noisy = values + generator.normal(0, 3, (60, 4)) @ design.T
    residuals = noisy - (design @ np.linalg.lstsq(design, noisy.T)[0]).T
    expected = coexpression.scan(calls, residuals, **QUIET).hits
    assert len(expected) == 1 and not len(coexpression.scan(calls, noisy, **QUIET).hits)
    for options in ({"covariate_file": table[::-1]}, {"samples": table, "covariates": "batch,growth"}):
        pd.testing.assert_frame_equal(
            coexpression.scan(calls, noisy, categorical="batch", **options, **QUIET).hits, expected
        )
    hidden = coexpression.scan(calls, noisy, factors=3, **QUIET).hits
    module = list(expected.loc[0, ["gene_1", "gene_2", "locus_1", "locus_2"]])
    assert list(hidden.loc[0, ["gene_1", "gene_2", "locus_1", "locus_2"]]) == module
    assert (
        coexpression.test(calls, noisy, module=module, factors=3, quiet=True).hits["p_value"][0] == hidden["p_value"][0]
    )
    with pytest.raises(InputError, match="too many"):
        coexpression.scan(calls, noisy, factors=40, **QUIET)


@pytest.mark.parametrize("samples", [120, 1000])
@pytest.mark.parametrize("kind", [0, 1])
def test_the_detectable_correlation_is_detected(samples, kind):
    generator, cells = np.random.default_rng(0), np.arange(samples) % 4
    rho = least_correlations(samples, 1e-12)[kind] * np.array([[1, -1, -1, 1], [0, 0, 0, 1]])[kind, cells]
    x, noise = generator.normal(size=(2, 300, samples))
    scores = naive.normal_scores(np.vstack([x, rho * x + np.sqrt(1 - rho**2) * noise]))
    sums = model.cell_sums(
        model.Cross(scores, np.array([cells >> 1, cells & 1], np.uint8)),
        np.arange(300)[:, None] * [1, 1, 0, 0] + [0, 300, 0, 1],
    )
    assert (modules.verdict_of(sums, 1e-12, one_locus=False).log_p < np.log(1e-12)).mean() == pytest.approx(
        0.8, abs=0.12
    )


def test_a_dry_run_says_what_can_be_detected(cli, tmp_path):
    coexpression.simulate(samples=109, genes=10, markers=16, out=tmp_path)
    files = ("--genotypes", tmp_path / "genotypes.tsv", "--expression", tmp_path / "expression.tsv")
    assert "correlation differs by 1.33" in cli("coexpression", "scan", *files, "--dry-run")[1]


@pytest.mark.parametrize("factors", [0, 1])
def test_unlogged_expression_is_adjusted_as_logarithms(factors):
    """On its own scale, a covariate that is linked to a locus would leave correlations that differ by that locus."""
    calls, noise = simulated(samples=200, genes=60, markers=16, correlation=0)
    generator = np.random.default_rng(0)
    growth = calls.iloc[9] + generator.normal(size=200)
    logs = noise / 2 + np.outer(generator.normal(0, 0.7, 60), growth)
    options = QUIET | {"loci": 1, "max_p": 1e-3, "marginal_p": 0, "factors": factors}
    options |= {} if factors else {"covariate_file": growth.to_frame("growth")}
    logged, unlogged = (coexpression.scan(calls, values, **options) for values in (logs, 50 * 2**logs))
    assert len(logged.hits) and "skewed" not in warnings_of(logged)
    pd.testing.assert_frame_equal(unlogged.hits, logged.hits)
    assert "its logarithms are adjusted" in warnings_of(unlogged)
    assert "give it as logarithms" in warnings_of(coexpression.scan(calls, 2**logs - 1, **options))


def test_q_values_do_not_depend_on_top():
    calls, values = simulated(samples=100, genes=40, markers=16, correlation=0)
    few, many = (coexpression.scan(calls, values, loci=1, max_p=1e-2, top=top, **QUIET).hits for top in (2, 1000))
    assert len(many) > 20 and few.equals(many[:2])
