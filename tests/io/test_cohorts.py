"""Patients, their tables, and the options that choose among them, in every scan."""

import numpy as np
import pandas as pd
import pytest

from fastscan import InputError, coexpression, exclusivity, subtypes, survival

QUIET = {"quiet": True, "details": 0}


@pytest.fixture(scope="module")
def cohort():
    tables = survival.simulate(samples=400, genes=5).tables
    table = tables["clinical"].rename_axis("patient_id").reset_index()
    return tables["alterations"], table.assign(
        age=table["age"].round().clip(upper=90), site=["upper lobe", "lower lobe"] * 200
    )


def pairs(calls, table, **options):
    return survival.scan_pairs(calls, table, **QUIET, **options)


def assert_same(result, expected):
    pd.testing.assert_frame_equal(result.hits, expected.hits, rtol=1e-9)
    assert result.record["samples"]["used"] == expected.record["samples"]["used"]


def resampled(calls, table, column="patient_id"):
    """A third of the patients get a second sample, with the opposite calls."""
    second = table[::3].assign(sample=lambda rows: rows["patient_id"] + "-S2", kind="metastasis")
    rows = pd.concat([second, table.assign(sample=table["patient_id"] + "-S1", kind="primary")], ignore_index=True)
    by_sample = pd.concat([(1 - calls.abs()).iloc[:, ::3].add_suffix("-S2"), calls.abs().add_suffix("-S1")], axis=1)
    return by_sample, rows.rename(columns={"patient_id": column})


@pytest.mark.parametrize("column", ["PATIENT_ID", "_PATIENT", "patient", "case_submitter_id", "donor_id"])
def test_a_patient_counts_once(cohort, column):
    calls, table = resampled(*cohort, column)
    assert_same(pairs(calls, table), pairs(*cohort))
    assert_same(exclusivity.scan(calls, clinical=table, size=2, **QUIET), exclusivity.scan(cohort[0], size=2, **QUIET))


def test_selection_comes_before_the_choice_of_a_sample(cohort):
    calls, table = resampled(*cohort)
    expected = pairs(1 - cohort[0].abs(), cohort[1][::3], min_deaths=1)
    assert_same(pairs(calls, table, where="kind=metastasis", min_deaths=1), expected)
    assert_same(pairs(calls, table, keep=list(table["sample"][:134]), min_deaths=1), expected)


def test_barcodes_need_no_table(cohort):
    for first, second in (("TCGA-AA-{:04}-01A", "TCGA-AA-{:04}-06A"), ("P-000{:04}-T01-IM3", "P-000{:04}-T02-IM5")):
        calls = pd.concat(
            [cohort[0].set_axis(map(form.format, range(400)), axis=1) for form in (second, first)], axis=1
        )
        assert_same(exclusivity.scan(calls, size=2, **QUIET), exclusivity.scan(cohort[0], size=2, **QUIET))
        record = exclusivity.scan(calls, size=2, every_sample=True, **QUIET).record
        assert record["samples"]["used"] == 800 and "400 samples are further ones" in record["warnings"][0]


@pytest.mark.parametrize("prefixes", [("", "", ""), ("cases.", "demographic.", "diagnoses.")])
@pytest.mark.parametrize("named", [{}, {"time": "days_to_last_follow_up", "event": "vital_status"}])
def test_gdcs_table(cohort, prefixes, named):
    calls, table = cohort
    dead, days = table["os_event"] == 1, table["os_days"].astype(str)
    gdc = pd.DataFrame(
        {
            "cases.submitter_id" if prefixes[0] else "case_submitter_id": table["patient_id"],
            f"{prefixes[1]}days_to_death": days.where(dead, "'--"),
            f"{prefixes[1]}vital_status": np.where(dead, "Dead", "Alive"),
            f"{prefixes[2]}days_to_last_follow_up": days.where(~dead, "7"),
        }
    )
    second = gdc.assign(treatment="radiation", **{gdc.columns[-1]: "'--"})
    assert_same(
        pairs(calls, pd.concat([second, gdc.assign(treatment="drugs")], ignore_index=True), **named), pairs(*cohort)
    )


def test_rows_that_disagree_are_refused(cohort):
    table = pd.concat([cohort[1], cohort[1][:1].assign(age=3)], ignore_index=True)
    assert_same(pairs(cohort[0], table), pairs(*cohort))
    with pytest.raises(InputError, match=r"line 402, column age.*line 2"):
        pairs(cohort[0], table, adjust="age")


def test_a_column_of_censoring(cohort):
    given = {"time": "os_days", "event": "censored"}
    table = cohort[1].assign(censored=1 - cohort[1]["os_event"])
    assert "--event-coding 1/0" in pairs(cohort[0], table, **given).record["warnings"][0]
    assert_same(pairs(cohort[0], table, **given, event_coding="1/0"), pairs(*cohort))


def test_odd_cells_mean_what_they_show(cohort):
    calls, table = cohort
    table = table.assign(age=table["age"].mask(table.index < 9, 90), seen=table.index * 3.0)
    odd = table.assign(
        site=table["site"].mask(table.index % 6 == 0, "Upper\u00a0 lobe\u200b"),
        age=table["age"].astype(object).mask(table["age"] == 90, ">89"),
        os_days=table["os_days"].astype(object).mask(table.index == 20, "-Inf").mask(table.index == 21, "999.0"),
        seen=(pd.Timestamp("2015-01-01") + pd.to_timedelta(table["seen"], "D")).dt.strftime("%d/%m/%Y"),
    )
    model = {"strata": "site", "adjust": "age,seen"}
    assert_same(pairs(calls, odd, **model, missing="999"), pairs(calls, table.drop([20, 21]), **model))
    with pytest.raises(InputError, match="is a date"):
        pairs(calls, odd, time="seen", event="os_event")
    with pytest.raises(InputError, match="day or the month first"):
        pairs(calls, odd.assign(seen=["01/02/2020", "03/04/2020"] * 200), adjust="seen")


def test_one_sheet_serves_as_both_inputs(cohort, tmp_path):
    cohort[1].join(cohort[0].T, on="patient_id").to_csv(sheet := tmp_path / "cohort.csv", index=False)
    assert_same(pairs(sheet, sheet, strata="site"), pairs(*cohort, strata="site"))


def test_great_losses_are_warnings(cohort):
    calls, table = cohort
    warnings = pairs(calls, table.assign(age=table["age"].mask(table.index < 60)), adjust="age").record["warnings"]
    assert any("deaths are lost" in text for text in warnings) and any(
        "60 of 400 patients" in text for text in warnings
    )
    gappy = calls.astype(float)
    gappy.iloc[:2, :100] = np.nan
    assert "Dropped 2 of 5 genes" in pairs(gappy, table, max_missing=0.1).record["warnings"][0]
    assert pairs(gappy, table).record["genes"] == 5  # two panels, so nothing need be lost
    assert (
        "Only 300 samples"
        in pairs(calls, table.assign(patient_id=[*table["patient_id"][:300], *map(str, range(100))])).record[
            "warnings"
        ][0]
    )


@pytest.mark.parametrize(
    ("where", "query"),
    [
        (["site=Upper Lobe"], "site == 'upper lobe'"),
        (["site!=upper lobe", "age >= 55"], "site != 'upper lobe' and age >= 55"),
        (["age<70", "os_event=0,1.0"], "age < 70"),
    ],
)
def test_where(cohort, where, query, cli, tmp_path):
    calls, table = cohort
    assert_same(pairs(calls, table, where=where), pairs(calls, table.query(query)))
    sets = exclusivity.scan(calls, clinical=table, where=where, size=2, **QUIET)
    assert_same(sets, exclusivity.scan(calls[table.query(query)["patient_id"]], size=2, **QUIET))
    calls.to_csv(tmp_path / "calls.csv"), table.to_csv(tmp_path / "table.csv", index=False)
    flags = [word for condition in where for word in ("--where", condition)]
    given = "--alterations", tmp_path / "calls.csv", "--clinical", tmp_path / "table.csv"
    assert f"{len(table.query(query))} used" in cli("survival", "test", "G1", "G2", *given, *flags)[2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "site=uper lobe"}, "Did you mean upper lobe"),
        ({"where": "site"}, "Give COL=A,B"),
        ({"where": "site>3"}, "compares numbers"),
        ({"where": "age>500"}, "No sample is left"),
        ({"keep": ["nobody"]}, "not in the data"),
        ({"categorical": "centre"}, "no column 'centre'"),
    ],
)
def test_slips_in_a_selection(cohort, options, message):
    with pytest.raises(InputError, match=message):
        pairs(*cohort, **options)


def test_several_strata_and_numbers_as_labels(cohort):
    calls, table = cohort
    table = table.assign(
        both=table["site"] + " / " + table["cancer_type"],
        centre=table.index % 3,
        name=(table.index % 3).map("c{}".format),
    )
    assert_same(
        pairs(calls, table, strata=["site", "cancer_type"], cancer_type="site"),
        pairs(calls, table, strata="both", cancer_type="site"),
    )
    assert_same(pairs(calls, table, adjust="centre", categorical="centre"), pairs(calls, table, adjust="name"))
    assert_same(
        *(exclusivity.scan(calls, clinical=table, strata=own, size=2, **QUIET) for own in ("site,cancer_type", "both"))
    )


def test_the_options_in_a_subtype_scan(tmp_path):
    genotypes, people = subtypes.simulate(samples=1200, variants=3).tables.values()
    study = {"status": "case", "markers": "ER-PR", **QUIET}
    (tmp_path / "remove.txt").write_text("FID IID\n" + "".join(f"0 {name}\n" for name in people.index[:100]))
    coded = people.assign(ER=people["ER"].fillna(9), centre=np.arange(1200) % 3)
    given = {"covariates": "PC1-PC3,centre", "categorical": "centre", "missing": 9, "where": "age>45"}
    plain = people.assign(centre=coded["centre"].map("c{}".format))[100:].query("age > 45")
    assert_same(
        subtypes.scan(genotypes, coded, **study, **given, remove=tmp_path / "remove.txt"),
        subtypes.scan(genotypes, plain, **study | {"markers": "ER,PR"}, covariates="PC1,PC2,PC3,centre"),
    )


def test_the_options_in_a_coexpression_scan():
    tables = coexpression.simulate(samples=200, genes=4, markers=8).tables
    lines = tables["expression"].columns
    expected = coexpression.scan(**tables | {"expression": tables["expression"][lines[20:]]}, **QUIET)
    table = pd.DataFrame({"line": lines, "batch": ["bad"] * 20 + ["good"] * 180})
    for options in ({"remove": lines[:20]}, {"keep": lines[20:]}, {"samples": table, "where": "batch=good"}):
        assert_same(coexpression.scan(**tables, **options, **QUIET), expected)
    with pytest.raises(InputError, match="Give --samples"):
        coexpression.scan(**tables, where="batch=good")


@pytest.mark.parametrize("form", ["%Y/%m/%d", "%d %b %Y", "%m/%d/%Y %H:%M", "%B %d, %Y", "%d%b%Y", "%d-%m-%Y"])
def test_dates_in_any_usual_form_are_days(cohort, form):
    calls, table = cohort
    dates = pd.Timestamp("2010-01-01") + pd.to_timedelta(table["age"], "D")
    assert_same(pairs(calls, table.assign(age=dates.dt.strftime(form)), adjust="age"), pairs(*cohort, adjust="age"))


def test_names_may_stand_after_the_values(cohort, tmp_path):
    cohort[0].assign(Hugo_Symbol=cohort[0].index).to_csv(tmp_path / "calls.csv", index=False)
    assert_same(pairs(tmp_path / "calls.csv", cohort[1]), pairs(*cohort))
