"""The test within strata."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from fastscan import InputError, survival
from fastscan.survival import naive
from tests.survival.cohorts import make_cohort

QUIET = {"quiet": True, "details": 0}


@pytest.mark.parametrize("size", [2, 3])
def test_every_hit_agrees_with_naive(size, genes=12, patients=900):
    calls, clinical = make_cohort("unordered", genes=genes, patients=patients)
    clinical.loc[clinical.index[:9], "site"] = "tiny"
    time, dead, site = (clinical[name].to_numpy() for name in ("time", "event", "site"))
    exposure = naive.nelson_aalen(time, dead, site)
    scan = survival.scan_pairs if size == 2 else survival.scan_triplets
    hits = scan(calls, clinical, strata="site", top=40, permutations=1, **QUIET).hits
    assert len(hits) > 20
    for (_, hit), names in zip(hits.iterrows(), hits.filter(regex=r"^gene_\d").to_numpy(), strict=True):
        terms = naive.within_strata(calls.loc[names].to_numpy(), dead, exposure, site, hit["type"])
        x, v = terms["x"], terms["v"]
        z, others = x.sum() / np.sqrt(v.sum()), (x.sum() - x) / np.sqrt(v.sum() - v)
        assert (hit["within_z"], hit["within_p"]) == pytest.approx((z, 2 * stats.norm.sf(abs(z))))
        assert (hit["strata_used"], hit["leading_stratum"]) == (len(terms), (others * np.sign(z)).idxmin())
        assert hit["z_without_leading"] == pytest.approx(others[hit["leading_stratum"]])
        pooled = terms[["x", "v"]].groupby(np.where(v < 2, "small", terms.index)).sum().query("v >= 2")
        x, v = pooled["x"], pooled["v"] + 0.2
        expected = stats.chi2.sf((x**2 / v).sum() - x.sum() ** 2 / v.sum(), len(x) - 1) if len(x) > 1 else np.nan
        assert hit["heterogeneity_p"] == pytest.approx(expected, nan_ok=True)


def test_tiny_strata_get_a_warning():
    calls, clinical = make_cohort("unordered", genes=12, patients=900)
    for size in (5, 100):
        result = survival.scan_pairs(calls, clinical.assign(site=np.arange(900) // size), strata="site", **QUIET)
        assert any("coarser --strata" in text for text in result.record["warnings"]) == (size == 5)


def test_z_is_the_score_test_of_a_poisson_regression():
    calls, clinical = make_cohort("unordered", patients=900)
    hit = survival.test(calls, clinical, genes=["G4", "G11"], strata="site", **QUIET).hits.iloc[0]
    time, dead, site = (clinical[name].to_numpy() for name in ("time", "event", "site"))
    a, b, exposure = calls.loc["G4"], calls.loc["G11"], naive.nelson_aalen(time, dead, site)
    sums = pd.DataFrame({"site": site, "a": a, "b": b, "dead": dead, "exposure": exposure})
    sums = sums.groupby(["site", "a", "b"], as_index=False).sum()
    design = np.column_stack([(sums["site"] == own) * term for own in "xyz" for term in (1, sums["a"], sums["b"])])
    fit = sm.GLM(sums["dead"], design * 1.0, sm.families.Poisson(), offset=np.log(sums["exposure"])).fit(tol=1e-13)
    score = fit.score_test(exog_extra=(sums["a"] * sums["b"]).to_numpy()[:, None])
    assert hit["within_z"] ** 2 == pytest.approx(float(np.ravel(score[0])[0]), rel=1e-7)


def two_types(interaction, own_effect, patients=6000):
    """G0 harms in type x alone, where all the other genes are commoner."""
    generator = np.random.default_rng(0)
    first = np.arange(patients) % 2 == 0
    calls = generator.random((8, patients)) < np.where(first, 0.7, 0.15)
    calls[0] = generator.random(patients) < 0.4
    hazard = np.exp(own_effect * calls[0] * first + np.where(first, *interaction) * calls[0] * calls[1])
    clinical = {"time": generator.exponential(1 / hazard), "event": 1, "type": np.where(first, "x", "y")}
    ids = [f"P{number}" for number in range(patients)]
    return pd.DataFrame(calls * 1, [f"G{gene}" for gene in range(8)], ids), pd.DataFrame(clinical, ids)


def test_an_effect_that_differs_by_stratum_is_no_epistasis(tmp_path):
    result = survival.scan_pairs(*two_types((0, 0), 1.2), strata="type", details=1, quiet=True, out=tmp_path)
    hit = result.hits.iloc[0]
    assert hit["p_value"] < 1e-15 and hit["within_p"] > 1e-3 and hit["cox_p"] > 1e-3
    assert any("fade within strata" in warning for warning in result.record["warnings"])
    assert 'alt="forest_1"' in (tmp_path / "report.html").read_text()


def test_true_epistasis_holds_and_names_its_stratum():
    options = {"genes": ["G0", "G1"], "strata": "type", "quiet": True}
    shared, lopsided = (survival.test(*two_types(effects, 0), **options) for effects in ((0.8, 0.8), (0, -1.2)))
    hit = shared.hits.iloc[0]
    assert hit["within_z"] > 8 and hit["heterogeneity_p"] > 1e-3 and not shared.record["leading_failed_within"]
    hit = lopsided.hits.iloc[0]
    assert hit["leading_stratum"] == "y" and hit["heterogeneity_p"] < 1e-10 and abs(hit["z_without_leading"]) < 3
    labels = [label.get_text() for label in survival.plots.forest(lopsided).axes[0].get_yticklabels()]
    assert sorted(labels[:2]) == ["x", "y"]


def test_no_strata_no_columns():
    result = survival.test(*two_types((0, 0), 0, 400), genes=["G0", "G1"], quiet=True)
    assert "within_p" not in result.hits
    with pytest.raises(InputError, match="--strata"):
        survival.plots.forest(result)
