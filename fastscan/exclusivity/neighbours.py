"""Genes that are altered together because they lie side by side.

A *region* is a run of near-copies, which is one event. A *segment* is a longer run that one event can span, so that
its genes would seem to co-occur.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from fastscan.exclusivity.options import SetOptions
from fastscan.io.contents.alterations import Alterations
from fastscan.io.contents.positions import chromosome_numbers, genome_order, places_of
from fastscan.io.formats.genetic_map import with_map
from fastscan.messages import log
from fastscan.numerics import bits
from fastscan.numerics.linkage import r_squared, regions_of

#: Next-door genes with this r-squared are in one segment.
_LINKED = 0.2
#: With so many genes, linked neighbours show that 0/1 calls are of copy number.
_MANY_GENES = 10


def with_neighbours(alterations: Alterations, options: SetOptions) -> tuple[Alterations, bool]:
    """Annotate each gene's `rank` along the genome, `region`, `segment`, and whether its place is missed (`unplaced`).

    Says whether those can be trusted: without places or runs of copy number, the input's order may mean nothing.
    """
    if options.map is not None:
        alterations = with_map(alterations, options.map, options.reading().text)
    places, count, patients = places_of(alterations.annotations), len(alterations.genes), len(alterations.samples)
    placed = places is not None and bool((places[0] != "").any())
    order = genome_order(*places) if places and placed else np.arange(count)
    calls = alterations.altered[order]
    totals, regions = bits.count(calls), regions_of(calls, patients, options.region_r2)
    both = bits.count(calls[1:] & calls[:-1])
    linked = (r_squared(both, totals[1:], totals[:-1], patients) >= _LINKED) & (
        both * patients > totals[1:] * totals[:-1]
    )
    alike = np.diff(regions) == 0
    # Copy number in genome order has mostly linked neighbours, whether it comes as levels or as 0/1.
    varying = (totals[1:] > 0) & (totals[:-1] > 0)
    in_runs = 2 * linked.sum() > varying.sum()
    levels = alterations.copy_number is not None
    if places and placed:
        names = places[0][order]
        numbers = chromosome_numbers(names)
        same = (numbers[1:] == numbers[:-1]) & (names[1:] != "")
        # Whole chromosomes are gained and lost.
        linked, alike = same & (linked | levels | (in_runs and count >= _MANY_GENES)), same & alike
    rank = np.argsort(order)
    found = {
        "rank": rank,
        "region": np.append(0, np.cumsum(~alike))[rank],
        "segment": np.append(0, np.cumsum(~(linked | alike)))[rank],
    }
    known = placed or (levels and in_runs)
    found["unplaced"] = places[0] == "" if places else np.full(count, not known and (levels or in_runs))
    return replace(alterations, annotations=alterations.annotations | found), known and not options.no_regions


def merged(alterations: Alterations, preferred: str | None) -> Alterations:
    """One gene of each region: the preferred one, or else the most often altered. `span` names its region."""
    genes = pd.DataFrame({name: alterations.annotations[name] for name in ("rank", "region")})
    genes = genes.assign(name=alterations.genes, count=bits.count(alterations.altered))
    names = genes.sort_values("rank").groupby("region")["name"]
    spans = names.first().where(names.size() == 1, names.first() + ".." + names.last())
    kept = np.zeros(len(genes), bool)
    kept[genes["count"].mask(genes["name"] == preferred, np.inf).groupby(genes["region"]).idxmax()] = True
    if not kept.all():
        log.info(
            f"{len(kept):,} genes are {kept.sum():,} regions of neighbours that are altered together. The most often "
            "altered gene stands for each; --no-regions scans them all."
        )
    annotations = alterations.annotations | {"span": spans[genes["region"]].to_numpy(object)}
    return replace(alterations, annotations=annotations).with_genes(kept)


def share_a_segment(segments: np.ndarray) -> np.ndarray:
    """For int[sets, genes]."""
    return np.asarray((np.diff(np.sort(segments, axis=1), axis=1) == 0).any(axis=1))
