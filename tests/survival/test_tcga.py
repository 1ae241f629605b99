import json

import numpy as np
import pandas as pd
import pytest

from fastscan import survival
from fastscan.survival import naive

REFERENCES = {
    "cohort": {},
    "cohort_by_cancer_type": {"strata": "cancer_type"},
    "exponential": {"reference": "exponential"},
}
ADJUSTED = {"strata": "cancer_type", "adjust": "age", "burden": True}


@pytest.fixture(scope="module")
def inputs(tcga_store, data):
    return {"alterations": tcga_store, "clinical": data / "tcga/pancan_clinical.tsv", "quiet": True}


def test_reference_numbers(inputs, data):
    from fastscan.io.matrices import read_matrix
    from fastscan.io.options import FileOptions

    reference = json.loads((data / "tcga/reference.json").read_text())
    matrix, genes = read_matrix(inputs["alterations"], FileOptions()), ["BRCA1", "PARP1", "TP53BP1", "CTCF"]
    calls = pd.DataFrame(
        matrix.take(np.array([list(matrix.features).index(gene) for gene in genes])), genes, matrix.samples
    )
    for case in reference["tests"]:
        result = survival.test(
            **inputs | {"alterations": calls}, genes=case["genes"], details=0, **REFERENCES[case["reference"]]
        )
        assert (result.record["samples"]["used"], result.record["deaths"]) == (
            reference["patients"],
            reference["deaths"],
        )
        hits = result.hits.set_index("type")
        assert set(hits.index) == set(case["types"])
        for kind, expected in case["types"].items():
            np.testing.assert_allclose(hits.loc[kind, list(expected)].astype(float), list(expected.values()), rtol=1e-8)
            groups = [int(genotype, 2) for genotype in naive.TYPES[kind].split()]
            n, deaths, exposure = (np.array(case[name])[groups] for name in ("n", "deaths", "exposure"))
            found = hits.loc[kind].filter(regex=r"^(n|deaths|fitness)_\d").astype(float)
            np.testing.assert_allclose(found, [*n, *deaths, *deaths / exposure], rtol=1e-8)


@pytest.mark.parametrize("strata", [None, "cancer_type"])
def test_16q22_is_the_best_biomarker_of_brca1_and_parp1(inputs, data, strata):
    result = survival.scan_biomarkers(
        **inputs, pair=["BRCA1", "PARP1"], strata=strata, map=data / "tcga/pancan_genes.tsv.gz", details=1
    )
    assert result.hits["cytoband_3"][0].startswith("16q22") and result.hits["effect"][0] < 0
    if strata is None:
        assert 8 < result.record["inflation"] < 10 and "inflation" in result.record["warnings"][0]


def test_adjustment_removes_the_inflation(inputs):
    record = survival.test(**inputs, genes=["BRCA1", "PARP1"], **ADJUSTED).record
    assert record["inflation"] <= 1.4 and not record["warnings"]


def test_mutation_lists_count_the_sequenced_and_nobody_else(inputs, data):
    listed = {
        "alterations": data / "tcga/pancan_mutations.tsv.gz",
        "sequenced": data / "tcga/pancan_mutations_samples.tsv",
    }
    hit = survival.test(**inputs | listed, genes=["TP53", "PIK3CA"]).hits.iloc[0]
    mutations, sequenced = (pd.read_csv(path, sep="\t") for path in listed.values())
    patients = pd.read_csv(inputs["clinical"], sep="\t").dropna(subset=["os_days", "os_event"])["sample"]
    patients = patients[patients.isin(sequenced["sample"])]
    first, second = (patients.isin(mutations["sample"][mutations["gene"] == gene]) for gene in ("TP53", "PIK3CA"))
    assert list(hit.filter(regex=r"^n_\d")) == list(np.bincount(2 * first + second))


def test_reference_numbers_within_strata(inputs, data):
    for case in json.loads((data / "tcga/reference_within.json").read_text())["tests"]:
        hits = survival.test(**inputs, genes=case.pop("genes"), strata="cancer_type", details=0).hits.set_index("type")
        hit = hits.loc[case.pop("type")]
        np.testing.assert_allclose(hit[list(case)].astype(float), list(case.values()), rtol=1e-8)
