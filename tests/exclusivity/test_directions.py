"""Burden, co-occurrence and the ranking by the weakest gene."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fastscan import InputError, exclusivity, load_result
from fastscan.exclusivity import naive, plots
from tests.exclusivity.test_scans import QUIET, frames, make_calls

DIRECTIONS = ("exclusive", "co-occurring")


def with_rare_genes(calls, spread=0.8, genes=900):
    generator = np.random.default_rng(0)
    chances = 0.012 * np.exp(generator.normal(0, spread, calls.shape[1]))
    return np.vstack([calls, generator.random((genes, calls.shape[1])) < chances])


def rows_of(hits):
    return [tuple(int(name[1:]) for name in row) for row in hits.filter(regex=r"^gene_").to_numpy()]


def warned(result, words):
    return any(words in text for text in result.record["warnings"])


@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("burden", [False, True])
@pytest.mark.parametrize("stratified", [False, True])
@pytest.mark.parametrize(("size", "genes"), [(2, 12), (3, 9), (5, 8)])
def test_every_combination_equals_brute_force(size, genes, stratified, burden, direction):
    calls, sites = make_calls(size, genes, 130)
    calls, sets = with_rare_genes(calls, 0.4), list(itertools.combinations(range(genes), size))
    strata = 100 * sites * stratified + naive.burden_classes(calls) * burden
    options = frames(calls, sites if stratified else None) | QUIET | {"burden": burden, "direction": direction}
    options |= {"size": size, "genes": [f"G{gene}" for gene in range(genes)]}
    for rank_by, test in (("exact", naive.exact_p), ("weakest", naive.weakest_p)):
        p = np.array([test(calls[list(own)], strata, co_occurring=direction != "exclusive") for own in sets])
        order = np.argsort(np.log(p).round(8), kind="stable")
        for top in (2, 12):
            hits = exclusivity.scan(**options, rank_by=rank_by, top=top).hits
            assert rows_of(hits) == [sets[at] for at in order[:top]]
            np.testing.assert_allclose(hits["p_value"], p[order[:top]], rtol=1e-8)
        q = stats.false_discovery_control(p)
        result = exclusivity.scan(**options, rank_by=rank_by, max_q=0.3)
        assert result.record["significant"] == (q <= 0.3).sum()
        np.testing.assert_allclose(np.log(result.hits["q_value"]), np.log(np.sort(q[q <= 0.3])), rtol=1e-3, atol=2e-3)


def test_the_breast_cancer_references(data):
    expected = json.loads((data / "exclusivity/reference_burden.json").read_text())
    calls = pd.read_csv(data / "exclusivity/discover_BRCA.tsv.gz", sep="\t", index_col=0)
    for name, significant in (("plain", 12_313), ("burden", 0)):
        options = {"burden": name == "burden", "every_sample": True, **QUIET}
        for pair, direction in itertools.product(expected["pairs"], DIRECTIONS):
            hit = exclusivity.test(calls, genes=pair["genes"], direction=direction, **options).hits.iloc[0]
            assert hit["p_value"] == pytest.approx(pair[name][direction.replace("-", "_")], rel=1e-8)
        for own in expected["sets"]:
            hit = exclusivity.test(calls, genes=own["genes"], rank_by="weakest", **options).hits.iloc[0]
            assert hit["p_value"] == pytest.approx(own["weakest_p"][name], rel=1e-8)
        result = exclusivity.scan(calls, size=2, min_patients=20, direction="co-occurring", max_q=0.05, **options)
        assert (result.record["significant"], result.record["tests"]) == (significant, 20_100)
    assert result.record["strata"] == expected["classes"]


def test_a_column_stands_for_burden():
    calls, sites = make_calls(0, 10, 200)
    inputs, load = frames(calls, sites), np.random.default_rng(0).integers(0, 300, 200)
    inputs["clinical"] = inputs["clinical"].assign(
        load=load, share=load / 1000, logged=np.log10(load + 99), word="high"
    )
    inputs |= {"genes": ["G1", "G8"], "direction": "co-occurring", "quiet": True}
    strata = 100 * sites + np.floor(np.log1p(load) / np.log(1.5) + 1e-9)
    for column in ("load", "share"):
        result = exclusivity.test(**inputs, burden_column=column, permutations=20_000)
        assert result.hits["p_value"][0] == pytest.approx(naive.exact_p(calls[[1, 8]], strata, co_occurring=True))
        assert result.hits["permutation_p"][0] == pytest.approx(result.hits["p_value"][0], abs=0.015)
        assert not result.record["warnings"]
    assert warned(exclusivity.test(**inputs, burden_column="logged"), "fall in one class")
    with pytest.raises(InputError, match="'high' is no burden"):
        exclusivity.test(**inputs, burden_column="word")
    inputs["clinical"]["load"] = np.where(np.arange(200) < 7, np.nan, load)
    assert exclusivity.test(**inputs, burden_column="load").record["samples"]["dropped"] == {"missing load": 7}
    with pytest.raises(InputError, match="--burden-column names a column"):
        exclusivity.test(inputs["alterations"], genes=["G1", "G8"], burden_column="load")


def test_warnings_about_burden():
    calls = make_calls(0, 10, 400)[0]

    def run(calls, **options):
        return exclusivity.test(**frames(calls), genes=["G1", "G4"], quiet=True, **options)

    even, uneven, few = with_rare_genes(calls, 0, 2000), with_rare_genes(calls, 1, 2000), with_rare_genes(calls, 1, 100)
    assert not run(even).record["warnings"] and not run(uneven, burden=True).record["warnings"]
    assert warned(run(uneven), "Burden varies widely") and warned(run(few, burden=True), "too low")
    middling = with_rare_genes(calls, 0.5, 1300)
    assert not warned(run(middling, burden=True), "too low")
    assert warned(run(middling, burden=True, direction="co-occurring"), "too low")
    assert warned(run(even, direction="co-occurring"), "Without --burden")
    assert warned(run(np.vstack([even, np.tile(calls, (100, 1))]), burden=True), "It allows for little")
    with pytest.raises(InputError, match="Vuong score knows only exclusivity"):
        run(even, direction="co-occurring", rank_by="vuong")


def test_a_list_of_passengers_gets_a_warning():
    tables = exclusivity.simulate(size=2, genes=40).tables
    result = exclusivity.scan(**tables, size=3, top=30, **QUIET)
    assert warned(result, "have a passenger") and result.record["with_passenger"] > 20
    assert not exclusivity.scan(**tables, size=3, top=30, rank_by="weakest", **QUIET).record["warnings"]


def test_plots_show_both_directions_strata_and_burden(tmp_path):
    calls, sites = make_calls(0, 10, 300)
    calls = with_rare_genes(calls)
    exclusivity.test(**frames(calls, sites), genes=["G0", "G1", "G4"], burden=True, out=tmp_path / "out", quiet=True)
    result, strata = load_result(tmp_path / "out"), 100 * sites + naive.burden_classes(calls)
    under, over = (np.ma.filled(mesh.get_array(), np.nan) for mesh in plots.pair_matrix(result).axes[0].collections[:2])
    assert under[2, 1] == pytest.approx(-np.log10(naive.exact_p(calls[[1, 4]], strata)), abs=1e-3)
    assert over[0, 1] == pytest.approx(-np.log10(naive.exact_p(calls[:2], strata, co_occurring=True)), abs=1e-3)
    axes = plots.oncoprint(result).axes[0]
    labels = [label.get_text().split()[0] for label in axes.get_yticklabels()]
    assert labels[3:] == ["stratum", "burden"]
    burden = calls[calls.mean(axis=1) < 0.05].sum(axis=0)
    order = np.lexsort([-burden, sites, *(-calls[int(name[1:])] for name in labels[2::-1])])
    drawn = axes.patches[0].get_data()
    np.testing.assert_allclose(drawn.baseline - drawn.values, 1.8 * np.log1p(burden[order]) / np.log1p(burden.max()))
