"""Delayed entry, and times given as dates."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from fastscan import InputError, survival
from fastscan.survival import naive
from fastscan.survival.cox import RiskSets
from fastscan.survival.life_table import population_curve
from tests.survival.cohorts import assert_same_hits, make_cohort, ranked

PAIR = {"genes": ["G4", "G11"], "quiet": True}


@pytest.fixture(scope="module")
def cohort():
    calls, clinical = make_cohort("unordered", patients=1400)
    clinical["joined"] = np.random.default_rng(0).integers(0, 40, len(clinical)) + 25 * calls.iloc[4] * calls.iloc[11]
    seen = (clinical["joined"] < clinical["time"]).to_numpy()
    return calls.loc[:, seen], clinical[seen]


def outside_cox(clinical, design):
    # statsmodels has a patient at risk at the moment of entry itself.
    columns = {"status": clinical["event"], "entry": clinical["joined"] + 0.5, "strata": clinical["site"]}
    columns = {name: values.to_numpy() for name, values in columns.items()}
    return sm.PHReg(clinical["time"].to_numpy(), design, **columns, ties="breslow").fit(tol=1e-12)


def test_cox_fits_agree_with_statsmodels(cohort):
    calls, clinical = cohort
    a, b, strata = calls.loc["G4"], calls.loc["G11"], np.unique(clinical["site"], return_inverse=True)[1]
    design = np.column_stack(
        [clinical["age"] - 60, *(gene * (strata == s) for gene in (a, b) for s in range(3)), a * b]
    )
    full, null = outside_cox(clinical, design), outside_cox(clinical, design[:, :-1])
    time, event, entry = (clinical[name].to_numpy() for name in ("time", "event", "joined"))
    fit = RiskSets(time, event == 1, strata, entry).fit(design)
    np.testing.assert_allclose([*fit.coefficients, fit.log_likelihood], [*full.params, full.llf], rtol=1e-7)
    hit = survival.test(*cohort, entry="joined", strata="site", adjust="age", **PAIR).hits.iloc[0]
    expected = full.params[-1], stats.chi2.sf(2 * (full.llf - null.llf), 1)
    assert (hit["cox_effect"], hit["cox_p"]) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("reference", ["cohort", "exponential", "population", "file"])
def test_every_reference_curve_counts_from_entry(cohort, reference, tmp_path):
    calls, clinical = cohort
    time, dead, entry = (clinical[name].to_numpy() for name in ("time", "event", "joined"))
    (tmp_path / "curve.csv").write_text("time,survival\n30,0.5\n2000,0.1\n")
    accrued = {
        "exponential": lambda moment: moment * dead.sum() / (time - entry).sum(),
        "population": lambda moment: np.interp(moment / 365.25, *population_curve()),
        "file": lambda moment: np.interp(moment, [0, 30, 2000], -np.log([1, 0.5, 0.1])),
    }.get(reference)
    exposure = accrued(time) - accrued(entry) if accrued else naive.nelson_aalen(time, dead, entry=entry)
    curve = tmp_path / "curve.csv" if reference == "file" else reference
    hits = survival.scan_pairs(*cohort, entry="joined", reference=curve, time_unit="days", details=0, quiet=True).hits
    assert_same_hits(hits, ranked(naive.scan(calls.to_numpy(), dead, exposure, 2)))
    _, deaths, exposed = naive.genotype_sums(calls.loc[hits.loc[0, ["gene_1", "gene_2"]]].to_numpy(), dead, exposure)
    np.testing.assert_allclose(hits.filter(like="fitness").iloc[0], deaths / exposed)


def test_survival_curves_agree_with_statsmodels(cohort):
    calls, clinical = cohort
    detail = survival.test(*cohort, entry="joined", **PAIR).details["leading"][0]
    own = clinical[(calls.loc["G4"] + calls.loc["G11"] == 0).to_numpy()]
    outside = sm.SurvfuncRight(own["time"].to_numpy(), own["event"].to_numpy(), entry=own["joined"].to_numpy() + 0.5)
    steps = np.append(1, outside.surv_prob)[np.searchsorted(outside.surv_times, detail["time"][:50], side="right")]
    np.testing.assert_allclose(detail["survival"][0][:50], steps, atol=1e-5)


def test_patients_who_were_never_at_risk_are_dropped(cohort):
    calls, clinical = cohort
    entry = clinical["joined"].astype(float)
    entry.iloc[:3], entry.iloc[3:5], entry.iloc[5] = clinical["time"].iloc[:3], np.nan, -4
    record = survival.test(calls, clinical.assign(joined=entry), entry="joined", **PAIR).record
    assert record["samples"]["dropped"] == {"joined not before time": 3, "missing joined": 2}


@pytest.mark.parametrize(
    "name", ["entry", "ENTRY_MONTHS", "dx_cpt_rep_days", "AGE_AT_SEQ_REPORT", "AGE_AT_SEQUENCING", "days_to_enrollment"]
)
def test_a_well_known_entry_column_must_not_be_overlooked(cohort, name):
    calls, clinical = cohort
    clinical = clinical.rename(columns={"joined": name}).assign(SEQ_ASSAY_ID="x", country="y", sequenced=1)
    assert any(name in own and "--entry" in own for own in survival.test(calls, clinical, **PAIR).record["warnings"])
    assert not any("--entry" in own for own in survival.test(calls, clinical, entry=name, **PAIR).record["warnings"])


def dated(clinical, form):
    origin = pd.Timestamp("2011-03-01") + pd.to_timedelta(np.arange(len(clinical)), "D")
    days = {"diagnosed": 0, "last_seen": clinical["time"].to_numpy(), "joined": clinical["joined"].to_numpy()}
    dates = {name: origin + pd.to_timedelta(own, "D") for name, own in days.items()}
    return clinical.assign(**{name: own.strftime(form) if form else own for name, own in dates.items()})


DATED = {"time": "last_seen", "event": "event", "entry": "joined", "origin": "diagnosed"}


@pytest.mark.parametrize("form", [None, "%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y 0:00", "%d%b%Y", "%B %d, %Y", "%Y%m%d"])
def test_dates_give_what_days_give(cohort, form):
    calls, clinical = cohort
    expected = survival.test(*cohort, entry="joined", **PAIR).hits
    pd.testing.assert_frame_equal(survival.test(calls, dated(clinical, form), **DATED, **PAIR).hits, expected)


def test_columns_on_other_scales_are_brought_to_one(cohort):
    calls, clinical = cohort
    expected = survival.test(calls, clinical.assign(joined=clinical["joined"] + 0.5), entry="joined", **PAIR).hits
    mixed = dated(clinical, "%Y-%m-%d").assign(entry_months=(clinical["joined"] + 0.5) * 12 / 365.25)
    pd.testing.assert_frame_equal(
        survival.test(calls, mixed, **DATED | {"entry": "entry_months"}, **PAIR).hits, expected
    )
    start = np.arange(len(clinical))
    ages = clinical.assign(diagnosed=start, last_seen=clinical["time"] + start, joined=clinical["joined"] + 0.5 + start)
    pd.testing.assert_frame_equal(survival.test(calls, ages, **DATED, **PAIR).hits, expected)


@pytest.mark.parametrize(
    ("cells", "options", "told"),
    [
        ({}, {"origin": None}, "column last_seen: '2011.* is a date. Give --origin"),
        ({"joined": "2011-02-30"}, {}, "column joined: '2011-02-30' is not a whole date"),
        ({"joined": "03/04/11"}, {}, "year of four digits"),
        ({"joined": "03/04/2011"}, {}, "may have the day or the month first"),
        ({"joined": "13/04/2011", "diagnosed": "04/13/2011"}, {}, "has the day first, but"),
        ({}, {"time": "time"}, "the unit of time is unknown. Give --time-unit"),
        ({}, {"time": "time", "entry": None}, "Leave --origin out"),
    ],
)
def test_dates_that_cannot_be_read_are_refused(cohort, cells, options, told):
    calls, clinical = cohort
    clinical = dated(clinical, "%Y-%m-%d")
    for column, cell in cells.items():
        clinical.loc[clinical.index[7], column] = cell
    with pytest.raises(InputError, match=told):
        survival.test(calls, clinical, **DATED | options, **PAIR)


def test_an_age_in_an_unknown_unit_is_not_mixed_with_days():
    tables = survival.simulate(samples=200, genes=4).tables
    for option in ("entry", "origin"):
        with pytest.raises(InputError, match="age is an age in an unknown unit"):
            survival.test(**tables, genes=["G1", "G3"], quiet=True, **{option: "age"})
