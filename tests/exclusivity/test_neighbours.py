"""Neighbours on a chromosome are one event."""

import itertools

import numpy as np
import pandas as pd
import pytest

from fastscan import InputError, exclusivity
from fastscan.exclusivity import naive
from tests.exclusivity.test_directions import warned
from tests.exclusivity.test_scans import QUIET


@pytest.fixture
def genome():
    """Five chromosomes, each with two linked events of three near-copies. The second copy is the commonest."""
    generator, rows = np.random.default_rng(0), {}
    for chromosome in range(1, 6):
        whole = generator.random(400) < 0.2
        for event in "ab":
            calls = whole | (generator.random(400) < 0.1)
            peak = calls | (np.arange(400) == calls.argmin())
            rows |= {f"{chromosome}{event}{copy}": own for copy, own in enumerate((calls, peak, calls))}
    calls = pd.DataFrame(rows).T.astype(int).add_prefix("P")
    return calls, pd.DataFrame({"gene": list(rows), "chromosome": [name[0] for name in rows], "position": range(30)})


def names_of(result):
    return {tuple(sorted(row)) for row in result.hits.filter(regex=r"^gene_").to_numpy()}


@pytest.mark.parametrize("known_by", ["map", "order"])
@pytest.mark.parametrize("size", [2, 3, 4])
def test_regions_are_merged_and_segments_do_not_co_occur(genome, size, known_by):
    calls, places = genome
    inputs = {"alterations": calls.sample(frac=1, random_state=0), "map": places}
    inputs = (inputs if known_by == "map" else {"alterations": -calls}) | QUIET | {"size": size}
    sets = set(itertools.combinations([name for name in calls.index if name[2] == "1"], size))
    result = exclusivity.scan(**inputs)
    assert names_of(result) == sets
    assert all(span == f"{name[:2]}0..{name[:2]}2" for name, span in result.hits[["gene_1", "region_1"]].to_numpy())
    apart = {own for own in sets if len({name[0] for name in own}) == size}
    result = exclusivity.scan(**inputs, direction="co-occurring")
    assert names_of(result) == apart and not result.hits["neighbours"].any()
    assert (result.record["tests"], result.record["skipped"]) == (len(apart), len(sets) - len(apart))
    best = min(naive.exact_p(calls.loc[list(own)].to_numpy(), co_occurring=True) for own in apart)
    assert exclusivity.scan(**inputs, direction="co-occurring", top=1).hits["p_value"][0] == pytest.approx(best)
    held = exclusivity.scan(**inputs, direction="co-occurring", gene="3a2")
    assert names_of(held) == {tuple(name.replace("3a1", "3a2") for name in own) for own in apart if "3a1" in own}
    assert held.record["tests"] == len(held.hits)


def test_unknown_neighbours_are_marked_but_kept(genome):
    calls, places = genome
    result = exclusivity.scan(calls, size=2, direction="co-occurring", **QUIET)
    assert len(result.hits) == 435 and warned(result, "Give --map")
    assert list(result.hits["neighbours"]) == list(result.hits["gene_1"].str[0] == result.hits["gene_2"].str[0])
    assert warned(exclusivity.scan(calls, size=2, **QUIET), "differ only by near-copies")
    assert len(exclusivity.scan(calls, size=2, map=places, no_regions=True, **QUIET).hits) == 435


def test_neighbours_in_a_test_or_alone_in_a_scan(genome):
    calls, places = genome
    options = {"map": places, "direction": "co-occurring", "quiet": True}
    assert warned(exclusivity.test(calls, genes=["1a0", "1b2"], **options), "neighbours on a chromosome")
    assert not warned(exclusivity.test(calls, genes=["1a0", "2b2"], **options), "neighbours on a chromosome")
    with pytest.raises(InputError, match="every set holds neighbours"):
        exclusivity.scan(calls[:6], size=2, **options)


def test_copy_number_out_of_order_fails_the_check(genome):
    calls, _ = genome
    scattered = -calls.iloc[np.arange(30).reshape(5, 6).T.ravel()]
    result = exclusivity.scan(scattered, size=2, direction="co-occurring", **QUIET)
    assert not result.record["checks"]["neighbours"] and "--map FILE" in result.record["next_command"]
    assert warned(result, "are not known")
