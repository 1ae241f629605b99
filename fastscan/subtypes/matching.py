"""Finds the variants of another run's hits among a study's, and says which way round their alleles are."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastscan.errors import examples
from fastscan.io.cohorts.variant_choice import Names
from fastscan.io.contents.genotypes import Genotypes
from fastscan.io.contents.positions import Region, chromosome_number
from fastscan.io.contents.variants import Variants
from fastscan.messages import log

_COMPLEMENTS = str.maketrans("ACGT", "TGCA")
_NO_ALLELE = {"", ".", "0", "NA"}


class Matches(NamedTuple):
    variants: Variants
    #: For each hit its row of `variants`, or -1.
    rows: np.ndarray
    #: 1 if the effect alleles agree, -1 if they are exchanged, and 0 if the alleles are others.
    signs: np.ndarray
    #: Whether the hit's alleles are each other's complements, and whether they are on the other strand.
    palindromic: np.ndarray
    other_strand: np.ndarray
    #: Whether one side names no alleles, as a plain matrix of dosages does.
    unlabelled: np.ndarray


def match(genotypes: Genotypes, hits: pd.DataFrame) -> Matches:
    """By ID, which serves across builds, or else by place. The hits' places are searched first, through any index."""
    wanted = hits.to_dict("records")
    places = [_place(own["chromosome"], own["base_pair_location"]) for own in wanted]
    names = Names({*filter(None, places), *(own["variant_id"] for own in wanted)} - {"."})
    searches: list[Any] = [genotypes.runs()]
    if all(places):
        regions = [Region(own["chromosome"], *[int(own["base_pair_location"])] * 2) for own in wanted]
        searches.insert(0, genotypes.spans(regions))
    for search in searches:
        parts = (genotypes.variants(*span) for span in search)
        found = _among(Variants.joined(part.take(names.holds(part)) for part in parts), wanted, places)
        ids: list[list[str]] = [found.variants.id[row].split(";") if row >= 0 else [] for row in found.rows]
        if all(own["variant_id"] in (".", *name) for name, own in zip(ids, wanted, strict=True)):
            break
    labels = zip(*found.variants.labels()[:2], strict=True)
    here = [_place(chromosome, position) for chromosome, position in labels]
    pairs = (
        (own["variant_id"], place, here[row])
        for own, place, row in zip(wanted, places, found.rows, strict=True)
        if row >= 0
    )
    if moved := [name for name, theirs, own in pairs if theirs and own and own != theirs]:
        log.warning(f"Found by ID at other positions than in the first run, as on another build: {examples(moved, 3)}.")
    return found


def _place(chromosome: str, position: Any) -> str | None:
    return f"{chromosome_number(chromosome)}:{int(position)}" if pd.notna(position) and int(position) else None


def _among(variants: Variants, wanted: list[dict[str, Any]], places: list[str | None]) -> Matches:
    rows_of: dict[str | None, list[int]] = defaultdict(list)
    for row, (chromosome, position, name) in enumerate(zip(*variants.labels()[:3], strict=True)):
        for key in {_place(chromosome, position), name, *name.split(";")} - {None, "."}:
            rows_of[key].append(row)
    found = np.zeros((5, len(wanted)), int)
    for hit, (own, place) in enumerate(zip(wanted, places, strict=True)):
        theirs = own["other_allele"].upper(), own["effect_allele"].upper()
        turned = tuple(allele.translate(_COMPLEMENTS) for allele in theirs)
        ways = [(theirs, 1, 0), (theirs[::-1], -1, 0)]
        ways += [(turned, 1, 1), (turned[::-1], -1, 1)] * (len("".join(theirs)) == 2)
        rows = rows_of[own["variant_id"]] or rows_of[place]
        fitting = (
            (row, sign, strand)
            for alleles, sign, strand in ways
            for row in rows
            if (variants.other[row].upper(), variants.effect[row].upper()) == alleles
        )
        row, sign, strand = next(fitting, (rows[0] if rows else -1, 0, 0))
        unlabelled = row >= 0 and not _NO_ALLELE.isdisjoint((theirs[1], variants.effect[row]))
        found[:, hit] = row, sign or unlabelled, turned[::-1] == theirs, strand, unlabelled
    return Matches(variants, found[0], found[1], found[2] == 1, found[3] == 1, found[4] == 1)
