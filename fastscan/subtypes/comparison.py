"""Whether studies belong in one pool: their genome builds, their variants and their people."""

import base64
import hashlib
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fastscan.errors import InputError, examples
from fastscan.io.contents.positions import chromosome_numbers
from fastscan.io.contents.variants import Variants
from fastscan.messages import log
from fastscan.subtypes.alignment import AMBIGUOUS, CONFLICT, FREQUENCY_DIFFERS, OTHER_STRAND, SWAPPED, Alignment

#: Two studies of a million people each then share 0.004 digests by chance.
_DIGEST_BYTES = 6
_SAMPLED_IDS, _FEW_SHARED = 2000, 0.5
#: Scores count as alike above this correlation, plus as many standard errors as leave room for linkage.
_ALIKE, _ERRORS, _FEWEST_COMPARED, _NULL_Z = 0.05, 10, 500, 3


def people_digests(ids: Iterable[str]) -> str:
    """Enough to count the IDs that two studies share, without spelling them out."""
    digests = (hashlib.blake2b(name.encode(), digest_size=_DIGEST_BYTES, person=b"fastscan").digest() for name in ids)
    return base64.b64encode(b"".join(sorted(digests))).decode()


class Outline:
    """A study's chromosomes, and the places of those IDs whose hashes are least, which others then choose too."""

    def __init__(self, name: str, description: dict[str, Any]) -> None:
        self.name, self.chromosomes = name, dict[str, str]()
        stored = description.get("people_digests")
        self.people = None if stored is None else np.frombuffer(base64.b64decode(stored), f"S{_DIGEST_BYTES}")
        self.places: dict[int, tuple[str, str, str]] = {}

    def add(self, variants: Variants) -> None:
        numbers = chromosome_numbers(variants.chromosome)
        self.chromosomes |= dict(zip(numbers, variants.chromosome, strict=True))
        hashes = pd.util.hash_array(variants.id, categorize=False)
        limit = max(self.places) if len(self.places) >= _SAMPLED_IDS else 2**64 - 1
        if len(chosen := np.flatnonzero((hashes < limit) & (variants.id != "."))):
            self.places |= {int(hashes[at]): (variants.id[at], numbers[at], variants.position[at]) for at in chosen}
            self.places = dict(sorted(self.places.items())[:_SAMPLED_IDS])


def check_places(outlines: Sequence[Outline]) -> None:
    for one, other in itertools.combinations(outlines, 2):
        pairs = [(one.places[key], other.places[key]) for key in sorted(one.places.keys() & other.places.keys())]
        # Only rs numbers mean the same in every study.
        moved = [(a, b) for a, b in pairs if a != b and (a[0].startswith("rs") or a[2] == b[2])]
        if 2 * len(moved) > len(pairs):
            (name, *here), (_, *there) = moved[0]
            cause, fix = "are on different genome builds", "Lift one over"
            if here[1] == there[1]:
                cause, fix = "name their chromosomes differently", "Rename them in one"
            elif "0" in (here[1], there[1]):
                cause, fix = "differ, as one has no positions", "Give it a format that has them"
            raise InputError(
                f"{one.name} and {other.name} {cause}: {name} is at {':'.join(here)} in the first and at "
                f"{':'.join(there)} in the second, and {len(moved):,} of {len(pairs):,} IDs compared differ so. {fix}, "
                "and scan it again."
            )


def pair_counts(found: Alignment, study: np.ndarray, z: np.ndarray, studies: int) -> dict[str, np.ndarray]:
    """Counts that add up over windows. `z` are the records' aligned scores, NaN where they have none."""
    present, scores = np.zeros((2, len(found.first), studies), np.float32)
    present[found.slot, study] = 1
    scores[found.slot, study] = np.where(np.abs(z) < _NULL_Z, z, 0)
    scored, notes = (scores != 0).astype(np.float32), np.zeros((studies, CONFLICT + 1), np.int64)
    np.add.at(notes, (study, found.notes), 1)
    products = (present.T @ present, scored.T @ scored, scores.T @ scores, np.square(scores).T @ scored)
    return {
        "pairs": np.array(products, float),
        "shared": (present * (present.sum(axis=1, keepdims=True) > 1)).sum(axis=0, dtype=float),
        "notes": notes,
    }


def report(outlines: Sequence[Outline], counts: dict[str, Any]) -> list[dict[str, Any]]:
    """Warn of all that looks wrong, and return what the run record keeps of each study."""
    both, entries = counts["pairs"][0].astype(int), []
    for at, (own, notes) in enumerate(zip(outlines, counts["notes"].tolist(), strict=True)):
        total, shared = int(both[at, at]), int(counts["shared"][at])
        entries.append({"folder": own.name, "variants": total, "shared": shared})
        log.info(
            f"{own.name}: {total:,} variants, of which {shared:,} are in another study too; {notes[SWAPPED]:,} had "
            "their alleles swapped."
        )
        others = [other for other in outlines if other is not own]
        if others and shared < _FEW_SHARED * min(total, np.delete(np.diag(both), at).max()):
            theirs = {number: name for other in others for number, name in other.chromosomes.items()}
            names = (
                f" Its chromosomes are named {examples(own.chromosomes.values(), 3)}, and theirs "
                f"{examples(theirs.values(), 3)}."
            )
            log.warning(
                f"{own.name} shares only {shared:,} of its {total:,} variants with the other studies."
                + (names if theirs.keys().isdisjoint(own.chromosomes) else " Check that all are on one genome build.")
            )
        _warn_of_strands(own.name, notes)
    for (a, one), (b, other) in itertools.combinations(enumerate(outlines), 2):
        if both[a, b]:
            _warn_of_people(one, other, *counts["pairs"][1:, a, b], counts["pairs"][3, b, a])
    if len(outlines) > 1 and (blind := [own.name for own in outlines if own.people is None]):
        log.warning(f"The scores in {examples(blind)} are too old to show who is in them. Check that nobody is in two.")
    return entries


def _warn_of_strands(name: str, notes: list[int]) -> None:
    if notes[OTHER_STRAND]:
        log.warning(f"{name}: {notes[OTHER_STRAND]:,} variants are on the other strand, and are turned.")
    if notes[CONFLICT]:
        log.warning(
            f"{name}: {notes[CONFLICT]:,} palindromic variants (A/T or C/G) have the opposite frequency to the other "
            "studies', as if on the other strand. Their effects would cancel, so this study is left out of them. Put "
            "all studies on one strand."
        )
    if notes[AMBIGUOUS]:
        (log.warning if notes[OTHER_STRAND] or notes[CONFLICT] else log.info)(
            f"{name}: {notes[AMBIGUOUS]:,} palindromic variants (A/T or C/G) have a frequency between 0.4 and 0.6, "
            "which cannot show their strand. They are taken as given, and the column alignment marks such hits."
        )
    if notes[FREQUENCY_DIFFERS]:
        log.warning(
            f"{name}: the frequency of {notes[FREQUENCY_DIFFERS]:,} variants differs by over 0.2 from another study's. "
            "Unless ancestry explains that, check their alleles."
        )


def _warn_of_people(one: Outline, other: Outline, compared: float, product: float, *squares: float) -> None:
    if one.people is not None and other.people is not None and (count := np.isin(one.people, other.people).sum()):
        log.warning(
            f"{count:,} sample IDs are in both {one.name} ({len(one.people):,} people) and {other.name} "
            f"({len(other.people):,}). If they are the same people they count twice, and the p-values are too small: "
            "scan one study again with --remove."
        )
    elif compared >= _FEWEST_COMPARED and (r := product / np.prod(squares) ** 0.5) > _ALIKE + _ERRORS / compared**0.5:
        log.warning(
            f"The scores of {one.name} and {other.name} are alike (r = {r:.2f} over {compared:,.0f} variants). Over a "
            "whole genome that means the same people in both under other IDs, or confounding that both share."
        )
