import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from fastscan import InputError, survival
from fastscan.survival import naive
from fastscan.survival.cox import RiskSets
from fastscan.survival.exposure import burden_spline
from fastscan.survival.model import Sums
from tests.survival.cohorts import make_cohort


def poisson_deviance(deaths, exposure, effect=0.0):
    design = np.array([[1, 0, 0], [1, 0, 1], [1, 1, 0], [1, 1, 1]])
    offset = np.log(exposure) + np.array([0, 0, 0, effect])
    return sm.GLM(deaths, design, sm.families.Poisson(), offset=offset).fit(tol=1e-13).deviance


@pytest.mark.parametrize("seed", range(20))
def test_closed_form_and_limits_agree_with_poisson_regression(seed):
    generator = np.random.default_rng(seed)
    deaths, exposure = np.ceil(10 ** generator.uniform(0, 3, 4)), 10 ** generator.uniform(0, 3, 4)
    sums = Sums(deaths[None], deaths[None], exposure[None])
    assert sums.statistic()[0] == pytest.approx(poisson_deviance(deaths, exposure), rel=1e-9)
    assert naive.likelihood_ratio(deaths, exposure) == pytest.approx(sums.statistic()[0], rel=1e-9)
    limits = np.ravel(sums.confidence_limits())
    np.testing.assert_allclose(limits, naive.confidence_limits(deaths, exposure), atol=1e-8)
    np.testing.assert_allclose([poisson_deviance(deaths, exposure, limit) for limit in limits], 3.841458820694124)


def test_a_group_without_deaths_has_one_infinite_limit():
    deaths, exposure = np.array([30.0, 12, 9, 0]), np.array([25.0, 10, 10, 6])
    sums = Sums(deaths[None], deaths[None], exposure[None])
    low, high = np.ravel(sums.confidence_limits())
    assert sums.effect()[0] == low == -np.inf
    assert sums.statistic()[0] == pytest.approx(poisson_deviance(deaths, exposure))
    assert poisson_deviance(deaths, exposure, high) == pytest.approx(3.841458820694124)


@pytest.fixture(scope="module")
def cohort():
    return make_cohort("unordered", patients=900)


def test_groups_hold_the_patients_that_naive_counts(cohort):
    calls, clinical = cohort
    genes, dead = ["G4", "G7", "G11"], clinical["event"].to_numpy()
    sizes, deaths, _ = naive.genotype_sums(calls.loc[genes].to_numpy(), dead, dead)
    hits = survival.test(calls, clinical, genes=genes, quiet=True).hits.set_index("type")
    for kind in "abcdefghijkl":
        groups = [int(genotype, 2) for genotype in naive.TYPES[kind].split()]
        assert list(hits.filter(regex=r"^(n|deaths)_\d").loc[kind]) == [*sizes[groups], *deaths[groups]]


def outside_cox(clinical, design):
    model = sm.PHReg(
        clinical["time"].to_numpy(),
        design,
        clinical["event"].to_numpy(),
        strata=clinical["site"].to_numpy(),
        ties="breslow",
    )
    return model.fit(tol=1e-12)


def test_cox_fit_and_exposure_agree_with_statsmodels(cohort):
    calls, clinical = cohort
    design = np.column_stack([clinical["age"] - 60, calls.iloc[4]])
    time, dead = clinical["time"].to_numpy(), clinical["event"].to_numpy()
    strata = np.unique(clinical["site"], return_inverse=True)[1]
    fit, outside = RiskSets(time, dead == 1, strata).fit(design), outside_cox(clinical, design)
    np.testing.assert_allclose(fit.coefficients, outside.params, rtol=1e-7)
    assert fit.log_likelihood == pytest.approx(outside.llf, rel=1e-12)
    risk = np.exp(design @ outside.params)
    jumps = dead / np.array([risk[(strata == s) & (time >= t)].sum() for s, t in zip(strata, time, strict=True)])
    breslow = [jumps[(strata == s) & (time <= t)].sum() for s, t in zip(strata, time, strict=True)]
    np.testing.assert_allclose(fit.exposure, risk * breslow, rtol=1e-6)


def test_refit_and_cancer_type_check_agree_with_outside_libraries(cohort):
    calls, clinical = cohort
    hit = survival.test(
        calls, clinical, genes=["G4", "G11", "G2"], types="a", strata="site", adjust="age", quiet=True
    ).hits.iloc[0]
    inside = (calls.loc["G2"] == 0).to_numpy()
    a, b, patients = calls.loc["G4"][inside], calls.loc["G11"][inside], clinical[inside]
    mains = [gene * (patients["site"] == site) for gene in (a, b) for site in "xyz"]
    design = np.column_stack([patients["age"], *mains, a * b])
    full, null = outside_cox(patients, design), outside_cox(patients, design[:, :-1])
    assert hit["cox_effect"] == pytest.approx(full.params[-1], rel=1e-6)
    assert hit["cox_p"] == pytest.approx(stats.chi2.sf(2 * (full.llf - null.llf), 1), rel=1e-6)
    table = pd.crosstab(2 * a + b, patients["site"])
    assert hit["cramers_v"] == pytest.approx(stats.contingency.association(table))
    residuals = sm.stats.Table(table).resid_pearson.stack()
    assert (hit["enriched_group"], hit["enriched_type"]) == residuals.idxmax()


def test_burden_is_a_natural_spline_of_all_input_genes(cohort):
    share = np.random.default_rng(0).beta(1, 4, 500)
    basis = np.column_stack([np.ones(500), *burden_spline(share).values()])
    knots = np.quantile(np.sqrt(share), np.linspace(0, 1, 6))
    from scipy.interpolate import CubicSpline

    outside = CubicSpline(knots, np.eye(6), bc_type="natural")(np.sqrt(share))
    np.testing.assert_allclose(basis @ np.linalg.lstsq(basis, outside)[0], outside, atol=1e-9)
    scanned = survival.scan_pairs(*cohort, genes=["G4", "G11"], burden=True, quiet=True).hits["statistic"][0]
    assert scanned == survival.test(*cohort, genes=["G4", "G11"], burden=True, quiet=True).hits["statistic"][0]
    assert scanned != survival.test(*cohort, genes=["G4", "G11"], quiet=True).hits["statistic"][0]


def test_a_reference_file_is_interpolated_in_log_survival(cohort, tmp_path):
    calls, clinical = cohort
    (tmp_path / "curve.csv").write_text("time,survival\n100,0.5\n300,0.4\n")
    result = survival.test(calls, clinical, genes=["G4", "G11"], reference=tmp_path / "curve.csv", quiet=True)
    time = clinical["time"].to_numpy()
    exposure = np.where(time < 100, np.log(2) * time / 100, np.log(2) + np.log(1.25) * (time - 100) / 200)
    _, deaths, exposed = naive.genotype_sums(calls.iloc[[4, 11]].to_numpy(), clinical["event"], exposure)
    np.testing.assert_allclose(result.hits.filter(like="fitness").iloc[0], deaths / exposed)
    assert "past the reference curve's end" in result.record["warnings"][0]
    (tmp_path / "curve.csv").write_text("time,survival\n100,0.5\n300,0.6\n")
    with pytest.raises(InputError, match=r"line 3, column survival: '0\.6'"):
        survival.test(calls, clinical, genes=["G4", "G11"], reference=tmp_path / "curve.csv")


def test_the_population_curve_needs_a_unit_and_matches_the_life_table(cohort, data):
    with pytest.raises(InputError, match="--time-unit"):
        survival.test(*cohort, genes=["G4", "G11"], reference="population")
    shipped, published = (
        survival.test(*cohort, genes=["G4", "G11"], reference=curve, time_unit="days", quiet=True).hits.filter(
            like="fitness"
        )
        for curve in ("population", data / "life_table/reference_us2010_age60.tsv")
    )
    np.testing.assert_allclose(shipped, published, rtol=1e-5)


@pytest.mark.parametrize(
    ("call", "values"), [("deletion", [-2, -1]), ("deep-deletion", [-2]), ("gain", [1, 2]), ("amplification", [2])]
)
def test_calls_from_copy_number(cohort, call, values):
    calls, clinical = cohort
    copies = pd.DataFrame(np.random.default_rng(0).integers(-2, 3, calls.shape), calls.index, calls.columns)
    expected = survival.scan_pairs(copies.isin(values).astype(int), clinical, details=0, quiet=True).hits
    assert survival.scan_pairs(copies, clinical, call=call, details=0, quiet=True).hits.equals(expected)


def test_missing_calls_drop_genes_and_then_patients(cohort):
    calls, clinical = cohort
    gappy = calls.astype(float)
    gappy.iloc[0, :200] = gappy.iloc[4, 300:310] = gappy.iloc[5, 400:403] = np.nan
    result = survival.scan_pairs(gappy, clinical, details=0, quiet=True)
    assert result.hits.equals(survival.scan_pairs(gappy.iloc[1:].dropna(axis=1), clinical, details=0, quiet=True).hits)
    assert result.record["samples"] == {"used": 887, "dropped": {"a missing call": 13}}
    assert survival.test(gappy, clinical, genes=["G4", "G11"], quiet=True).record["samples"]["used"] == 890


def test_expression_filter_and_comparators_agree_with_scipy(cohort):
    calls, clinical = cohort
    generator = np.random.default_rng(1)
    copies = -calls + (1 - calls) * generator.integers(0, 2, calls.shape)
    expression = (
        (generator.normal(size=calls.shape) - calls * np.linspace(0.8, -0.2, len(calls))[:, None])
        .round(1)
        .iloc[:-1, :400]
    )
    altered = calls.iloc[:, :400] == 1
    concordant = {
        gene
        for gene, row in expression.iterrows()
        if stats.mannwhitneyu(row[altered.loc[gene]], row, alternative="less").pvalue <= 0.05
    }
    hits = survival.scan_pairs(copies, clinical, expression=expression, gene="G4", details=0, quiet=True).hits
    assert {*hits["gene_1"], *hits["gene_2"]} == concordant and 3 < len(concordant) < 15
    inactive = calls.loc["G4"] == 1
    for hit in hits.itertuples():
        (partner,) = {hit.gene_1, hit.gene_2} - {"G4"}
        assert hit.signed_statistic == (hit.statistic if hit.effect < 0 else -hit.statistic)
        assert hit.expression_correlation == pytest.approx(abs(expression.loc["G4"].corr(expression.loc[partner])))
        own = copies.loc[partner]
        assert hit.fittest_p == pytest.approx(
            stats.mannwhitneyu(own[inactive], own[~inactive], alternative="greater").pvalue
        )


def test_null_p_values_are_uniform_and_confounding_is_noticed():
    tables = survival.simulate(samples=2000, genes=120, effect=0, linkage=0, seed=1).tables
    null = survival.scan_pairs(**tables, top=10**4, details=0, quiet=True)
    assert stats.kstest(null.hits["p_value"], "uniform").pvalue > 0.001 and not null.record["warnings"]
    mild = np.random.default_rng(0).random(2000) < 0.2
    tables["clinical"].loc[mild, "os_days"] *= 8
    tables["clinical"]["kind"] = mild
    tables["alterations"].loc[:, mild] = -(np.random.default_rng(1).random((120, mild.sum())) < 0.85).astype(np.int8)
    confounded = survival.scan_pairs(**tables, details=0, quiet=True).record
    assert confounded["inflation"] > 1.5 and "--strata" in confounded["warnings"][0]
    assert survival.scan_pairs(**tables, strata="kind", details=0, quiet=True).record["inflation"] < 1.2


def test_simulation_meets_its_censoring_and_effect():
    simulated = survival.simulate(samples=40_000, genes=3, censored=0.66, effect=-0.8)
    assert 1 - simulated.tables["clinical"]["os_event"].mean() == pytest.approx(0.66, abs=0.01)
    hit = survival.test(
        **simulated.tables, genes=simulated.truth["genes"], types="a", reference="population", quiet=True
    ).hits.iloc[0]
    assert hit["ci_low"] < -0.8 < hit["ci_high"] and hit["fitness_0"] == pytest.approx(1, abs=0.05)
