import json

import numpy as np
import pandas as pd
import pytest

from fastscan import coexpression

NAMES = ["gene_1", "gene_2", "locus_1", "locus_2", "pattern", "modules"]


@pytest.fixture(scope="module")
def glucose(data):
    files = {"genotypes": "genotypes", "expression": "expression_glucose", "map": "markers"}
    return {option: data / f"yeast/smith2008_{name}.tsv.gz" for option, name in files.items()} | {"quiet": True}


def test_the_papers_module(glucose, data):
    reference = json.loads((data / "yeast/reference.json").read_text())
    hit = coexpression.test(**glucose, module=reference["genes"] + reference["loci"]).hits.iloc[0]
    expected = {name: reference[name] for name in ("pa_score", "statistic", "p_value", "marginal_p")}
    expected |= {f"lr_{pattern}": ratio for pattern, ratio in reference["lr"].items()}
    np.testing.assert_allclose(hit[list(expected)].astype(float), list(expected.values()), rtol=1e-6)
    assert (hit["pattern"], hit["epistatic"], list(hit.filter(regex=r"^n_"))) == (
        reference["pattern"],
        True,
        reference["n"],
    )


def test_reference_hits_among_a_subset_of_genes(glucose, data):
    reference = pd.read_csv(data / "yeast/reference_hits_glucose.tsv", sep="\t", dtype={"pattern": str})
    others = pd.read_csv(glucose["expression"], sep="\t", usecols=[0]).iloc[:2000:40, 0]
    genes = [*reference["gene_1"], *reference["gene_2"], *others]
    result = coexpression.scan(**glucose, genes=genes, merge_within=3)
    assert result.hits[NAMES].to_numpy().tolist() == reference[NAMES].to_numpy().tolist()
    numbers = ["pa_score", "statistic", "p_value"]
    np.testing.assert_allclose(result.hits[numbers], reference[numbers], rtol=1e-6)
    exact = coexpression.scan(**glucose, genes=genes, merge_within=3, screen="exact", all_modules=True).record
    assert (result.record["loci"], exact["gene_pairs"], exact["modules"]) == (760, 42, 443)
    assert exact["pa_sensitivity"] == 416 / 443


def test_unimputed_markers_are_filled_from_their_neighbours(glucose, data):
    files = {
        name: data / f"yeast/smith2008_{stem}_unimputed.tsv.gz"
        for name, stem in (("genotypes", "genotypes"), ("map", "markers"))
    }
    hits = coexpression.scan(**glucose | files, genes=["YBR241C", "YOL080C"], merge_within=3).hits
    assert list(hits.loc[0, ["chromosome_1", "chromosome_2"]]) == list(
        coexpression.scan(**glucose, genes=["YBR241C", "YOL080C"]).hits.loc[0, ["chromosome_1", "chromosome_2"]]
    )


def test_robust_references(glucose, data):
    for case in json.loads((data / "yeast/reference_robust.json").read_text())["modules"]:
        result = coexpression.test(**glucose, module=case["module"])
        hit = result.hits.iloc[0]
        np.testing.assert_allclose([hit["p_value"], hit["robust_p"]], [case["p_value"], case["robust_p"]], rtol=1e-6)
        assert hit["influential_sample"] == case["influential_sample"]
        assert bool(result.record["warnings"]) == (case["robust_p"] > 1e-9)


def test_the_run_says_that_one_segregant_makes_most_reference_hits(glucose, data):
    reference = pd.read_csv(data / "yeast/reference_hits_glucose.tsv", sep="\t")
    result = coexpression.scan(**glucose, genes=[*reference["gene_1"], *reference["gene_2"]], merge_within=3)
    assert (result.hits["influential_sample"] == "21_1_d").sum() == 25 and result.record["robust_gene_pairs"] == 3
    assert any("Only 3 of the 42" in line and "21_1_d" in line for line in result.record["warnings"])
