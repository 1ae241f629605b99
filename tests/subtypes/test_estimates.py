"""Penalised estimates for variants with few carriers."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from fastscan import subtypes
from tests.subtypes.studies import SETTINGS, few_cases


@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize("carriers", [(30, 0, 4), (25, 0, 0), (0, 9, 14), (40, 3, 1)])
def test_a_table_of_counts_gets_half_added_to_each_cell(carriers, flipped):
    """Firth's estimate for controls and two subtypes, and the profile of his likelihood, by a general optimiser."""
    others = np.array([6000, 900, 1500])
    outcome = np.repeat([0, 1, 2, 0, 1, 2], [*others, *carriers])
    people = pd.DataFrame({"case": 1 * (outcome > 0), "ER": np.where(outcome > 0, outcome - 1, np.nan)}).rename(
        index="p{}".format
    )
    dosage = 1.0 * (np.arange(len(people)) >= others.sum())
    genotypes = pd.DataFrame([2 - dosage if flipped else dosage], ["v"], people.index)
    result = subtypes.test(genotypes, people, status="case", markers="ER", variants=["v"], quiet=True)
    odds, counts, sign = result.tables["odds_ratios"], np.array([others, carriers]) + 0.5, -1 if flipped else 1
    assert set(odds["estimates"]) == set(result.hits["estimates"]) == {"penalised"}
    logits = np.log(counts[:, 1:] / counts[:, :1])
    np.testing.assert_allclose(sign * odds["log_odds_ratio"], logits[1] - logits[0], atol=3e-3)

    def drop(subtype, effect):
        def loss(free):
            effects = np.insert(free[2:], subtype, effect)
            return -(counts * special.log_softmax([[0, *free[:2]], [0, *(free[:2] + effects)]], axis=1)).sum()

        best = -(counts * np.log(counts / counts.sum(axis=1, keepdims=True))).sum()
        return 2 * (optimize.minimize(loss, [*logits[0], 0]).fun - best)

    for subtype, row in odds.iterrows():
        for limit in ("ci_low", "ci_high"):
            assert drop(subtype, sign * np.log(row[limit])) == pytest.approx(1.96**2, abs=0.03)
        assert row["ci_low"] < row["odds_ratio"] < row["ci_high"]
        assert stats.chi2.isf(row["p_value"], 1) == pytest.approx(drop(subtype, 0), abs=0.03, rel=2e-3)


@pytest.mark.parametrize("design", ["additive", "intrinsic", "pairwise"])
def test_rare_hits_get_finite_limits_that_cover_the_truth(design):
    genotypes, people = few_cases()
    result = subtypes.scan(genotypes, people, **SETTINGS, design=design, top=6)
    odds = result.tables["odds_ratios"]
    assert set(result.hits["wald_status"]) == {"ok"} and (result.hits["estimates"][1:] == "penalised").all()
    assert np.isfinite(odds.select_dtypes(float)).all(axis=None) and np.isfinite(
        result.hits.filter(regex="^(ci|wald_p)")
    ).all(axis=None)
    assert ((odds["ci_low"] < odds["odds_ratio"]) & (odds["odds_ratio"] < odds["ci_high"])).all()
    assert ((odds["p_value"] < 0.049) <= ((odds["ci_low"] > 1) | (odds["ci_high"] < 1))).all()
    assert ((odds["p_value"] > 0.051) <= ((odds["ci_low"] < 1) & (odds["ci_high"] > 1))).all()


def test_common_alleles_and_the_papers_test_keep_maximum_likelihood():
    genotypes, people = few_cases()
    new, old = (
        subtypes.test(genotypes, people, **SETTINGS, variants=["planted", "null0"], calibration=kind, min_mac=0).hits
        for kind in ("retrospective", "none")
    )
    assert list(new["estimates"]) == ["maximum likelihood", "penalised"] and "penalised" not in set(old["estimates"])
    pd.testing.assert_series_equal(*(hits.filter(regex="^(beta|se|wald|ci)_").iloc[0] for hits in (new, old)))
    assert new["ci_high_ER"][0] == pytest.approx(new["beta_ER"][0] + 1.96 * new["se_ER"][0])
