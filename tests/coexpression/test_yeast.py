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
