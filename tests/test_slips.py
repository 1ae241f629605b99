"""A newcomer's slips, on the command line and in Python, never change an analysis without a word."""

import json

import pandas as pd
import pytest

import fastscan
from fastscan import InputError, coexpression, exclusivity, subtypes, survival


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    tables = survival.simulate(samples=400, genes=6, out=folder).tables
    return tables, ["--alterations", folder / "alterations.tsv", "--clinical", folder / "clinical.tsv"]


def test_a_repeated_list_adds_up_and_any_other_repeat_gets_a_warning(cohort, cli, tmp_path):
    repeated = ["--adjust", "age", "--adjust", "cancer_type", "--gene", "G1", "--gene", "G2", "--permutations", 2]
    status, printed, messages = cli("survival", "pairs", *cohort[1], *repeated, "--no-report", "--out", tmp_path)
    assert status == 0 and "familywise_p" in printed and "only its last counts: G2" in messages
    assert json.loads((tmp_path / "run.json").read_text())["options"]["adjust"] == ["age", "cancer_type"]


@pytest.mark.parametrize(
    ("flags", "fix"),
    [
        ("pairs --reference populaton --out x", "one of cohort, exponential, population"),
        ("pairs --genes G1,G2 --out x", "a file with one name a line"),
        ("test G1 G2 --types a", "a pair has only one"),
    ],
)
def test_the_message_names_the_likely_slip(flags, fix, cohort, refused):
    assert fix in refused("survival", *flags.split(), *cohort[1])


@pytest.mark.parametrize(
    ("slip", "fix"),
    [
        ({"alterations": None}, "has no default"),
        ({"alterations": 3}, "Give a path"),
        ({"time": ["os_days"]}, "Give text"),
        ({"strata": pd.Series([1])}, "Give text"),
        ({"shard": (1, 2)}, "Give text"),
        ({"burden": "False"}, "True or False"),
        ({"client": "tcp://127.0.0.1:1"}, "as scheduler"),
    ],
)
def test_arguments_of_the_wrong_type(slip, fix, cohort):
    with pytest.raises(InputError, match=fix):
        survival.scan_pairs(**cohort[0] | slip)


def test_none_is_the_default_and_a_misspelt_keyword_gets_a_suggestion(cohort):
    result = survival.scan_pairs(**cohort[0], adjust=None, top=None, seed=None, details=0, quiet=True)
    assert result.record["options"]["top"] == 1000 and "scan_pairs" in dir(survival)
    with pytest.raises(TypeError, match=r"scan_pairs\(\) has no option 'strta'. Did you mean strata"):
        survival.scan_pairs(**cohort[0], strta="cancer_type")
    with pytest.raises(InputError, match="no data for the plot"):
        survival.plots.along_genome(result)
    with pytest.raises(InputError, match="has no folder"):
        fastscan.write_report(result)


def test_a_new_run_removes_the_old_figures_and_no_others(tmp_path):
    options = exclusivity.simulate(genes=6).tables | {"size": 2, "details": 1, "out": tmp_path, "no_report": True}
    fastscan.write_report(exclusivity.scan(**options), figures="svg")
    (tmp_path / "figures/mine.svg").touch()
    assert (tmp_path / "figures/oncoprint_1.svg").exists()
    result = exclusivity.scan(**options, call="gain", force=True)
    assert [path.name for path in (tmp_path / "figures").iterdir()] == ["mine.svg"]
    assert "--call gain has no effect" in result.record["warnings"][0]


def test_hits_that_permutations_match_get_a_warning():
    tables = coexpression.simulate(genes=12, markers=30, correlation=0).tables
    record = coexpression.scan(**tables, max_p=1e-4, permutations=2, details=0, quiet=True).record
    assert 0.2 < record["fdr"] <= 1 and any("false discovery rate" in line for line in record["warnings"])


def test_a_plink_prefix_and_a_numeric_table_of_people(tmp_path, refused):
    subtypes.simulate(samples=60, variants=2, out=tmp_path)
    assert "genotypes.bed" in refused(
        "subtypes",
        "test",
        "snp1",
        "--genotypes",
        tmp_path / "genotypes",
        "--phenotypes",
        tmp_path / "phenotypes.tsv",
        "--status",
        "case",
        "--markers",
        "ER",
    )
    assert fastscan.inspect(tmp_path / "phenotypes.tsv")["as a table of samples, rows"] == 60
