"""Ordinary inputs that could be misread without a word."""

import numpy as np
import pandas as pd
import pytest

from fastscan import InputError, coexpression, subtypes, survival
from tests.io.test_published_formats import calls_of

QUIET = {"quiet": True, "details": 0}


@pytest.fixture(scope="module")
def cohort():
    tables, ids = survival.simulate(patients=400, genes=4).tables, np.random.default_rng(0).permutation(400) + 1
    return tables["alterations"].set_axis(ids, axis=1), tables["clinical"].set_axis(pd.Index(ids, name="id"))


def test_row_numbers_are_not_taken_for_ids(cohort):
    calls, clinical = cohort
    clinical = clinical.rename({7: 9999})
    numbered = clinical.reset_index().set_axis(range(1, 401))
    assert survival.scan_pairs(calls, numbered, **QUIET).hits.equals(survival.scan_pairs(calls, clinical, **QUIET).hits)
    with pytest.raises(InputError, match="--id"):
        survival.scan_pairs(calls, numbered.assign(sample=range(1, 401)))


def test_frames_as_read_csv_leaves_them(cohort):
    calls, clinical = cohort
    expected = survival.scan_pairs(calls, clinical, **QUIET).hits
    for frame in (calls.reset_index(), calls.T.rename_axis("sample").reset_index()):
        assert survival.scan_pairs(frame, clinical, **QUIET).hits.equals(expected)


def test_unknown_patients_and_a_treatment_of_none_drop_nobody(cohort):
    clinical = cohort[1].assign(PATIENT_ID="NA", drug=["None", "Chemo"] * 200)
    assert survival.scan_pairs(cohort[0], clinical, adjust="drug", **QUIET).record["samples"]["used"] == 400


def test_an_input_is_never_replaced(cohort, tmp_path):
    cohort[1].to_csv(tmp_path / "samples.tsv", sep="\t")
    with pytest.raises(InputError, match="would be replaced"):
        survival.scan_pairs(cohort[0], tmp_path / "samples.tsv", out=tmp_path, force=True)


def test_a_further_cohort_or_a_silent_list_changes_no_other_call(tmp_path):
    head = "gene,sample,Variant_Classification\n"
    files = {
        "cn": "gene,a,b\nX,0,-1\n",
        "m": head + "X,a,Missense\n",
        "other": "gene,c,d\nX,1,0\n",
        "silent": head + "X,b,Silent\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert calls_of([tmp_path / name for name in ("cn", "m", "other")]) == {"X": {"a": "1", "c": "1", "d": "0"}}
    assert calls_of([tmp_path / "m", tmp_path / "silent"]) == {"X": {"a": "1", "b": "0"}}


@pytest.mark.parametrize("codes", ["BD", "AC", "AH", "LR"])
def test_strain_letters_as_codes(codes):
    tables = coexpression.simulate(genes=4, markers=8).tables
    lettered = tables | {"genotypes": tables["genotypes"].map(codes.__getitem__)}
    assert coexpression.scan(**lettered, **QUIET).hits.equals(coexpression.scan(**tables, **QUIET).hits)


def test_odd_marker_codes_positions_and_ids(tmp_path):
    genotypes, people = subtypes.simulate(people=900, variants=2).tables.values()
    placed = pd.concat([pd.DataFrame({"chr": "1", "pos": ["100", "NA"]}, genotypes.index), genotypes], axis=1)
    placed.rename({"snp1": "rs3;rs4"}).to_csv(tmp_path / "g.tsv", sep="\t")
    study = {
        "genotypes": tmp_path / "g.tsv",
        "phenotypes": people.fillna({"ER": 9}),
        "status": "case",
        "markers": "ER",
        "quiet": True,
    }
    result = subtypes.scan(**study, region="1:1-200")
    assert "9 is taken as a level" in result.record["warnings"][0] and list(result.hits["base_pair_location"]) == [100]
    assert subtypes.test(**study, variants=["rs4"]).hits["variant_id"][0] == "rs3;rs4"


def test_a_row_of_totals_is_reported(tmp_path, capsys):
    (tmp_path / "m.csv").write_text("gene,a,b\nX,0,1\nTotal,0,1\n")
    assert "Total" in calls_of(tmp_path / "m.csv") and "If it is a summary" in capsys.readouterr().err
