"""Which of the analysed people are related."""

import math
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastscan.errors import InputError, examples
from fastscan.io.cohorts.spellings import bare_id
from fastscan.io.formats.kinship import Person, read_pairs
from fastscan.io.recognition import barcodes
from fastscan.io.text.files import expand, is_path, name_of
from fastscan.io.text.settings import Text
from fastscan.messages import log

#: KING's lower limits for the fourth degree, and for a duplicate or an identical twin.
LEAST_KINSHIP, SAME_GENOME = 0.0221, 0.354
#: Twins have 0.5, and inbreeding or noise adds a little.
_MOST_KINSHIP = 0.7


class Relatives(NamedTuple):
    """Each pair once, as positions among the analysed people."""

    first: np.ndarray
    second: np.ndarray
    kinship: np.ndarray


def read_kinship(sources: Any, samples: np.ndarray, analysed: np.ndarray, text: Text) -> Relatives:
    """The pairs among `samples[analysed]`. `samples` are all the genotypes' IDs."""
    known = {barcodes.patient_of(name): -1 for name in samples}
    known |= {barcodes.patient_of(name): at for at, name in enumerate(samples[analysed])}
    known = {bare_id(name): at for name, at in known.items()} | known
    found: dict[tuple[int, int], float] = {}
    sources = expand(sources)
    for source in sources:
        _add_pairs(source, known, found, text)
    _warn_of_other_half(sources)
    ends = np.array(sorted(found), np.int64).reshape(-1, 2)
    relatives = Relatives(ends[:, 0], ends[:, 1], np.array([found[pair] for pair in sorted(found)]))
    log.info(f"Kinship: {len(ends):,} related pairs, of {len(np.unique(ends)):,} analysed people.")
    if len(twins := samples[analysed][ends[relatives.kinship > SAME_GENOME]]):
        log.warning(
            f"Duplicates or identical twins (kinship above {SAME_GENOME}): "
            f"{examples((' and '.join(pair) for pair in twins), 20)}. The test allows for them, but leave out one "
            "sample of each duplicate."
        )
        log.debug("All such pairs: " + ", ".join(" and ".join(pair) for pair in twins))
    return relatives


def _add_pairs(source: Any, known: dict[str, int], found: dict[tuple[int, int], float], text: Text) -> None:
    name, strangers, met = name_of(source), dict[str, None](), set[int]()
    close = distant = unknown = unmatched = unused = 0

    def place(person: Person) -> int | None:
        at = known.get("_".join(person), known.get(barcodes.patient_of(person[1])))
        if at is None:
            strangers[person[1]] = None
        else:
            met.add(at)
        return at

    for line, one, other, kinship in read_pairs(source, text):
        if one == other:
            continue
        if kinship > _MOST_KINSHIP:
            raise InputError(
                f"{name}, line {line}: the kinship of {one[1]} and {other[1]} is {kinship:g}, but identical twins "
                "have 0.5. If these are coefficients of relationship, halve them."
            )
        if not kinship >= LEAST_KINSHIP:
            unknown, distant = unknown + math.isnan(kinship), distant + (kinship < LEAST_KINSHIP)
            continue
        close, first, second = close + 1, place(one), place(other)
        if first is None or second is None:
            unmatched += 1
        elif min(first, second) < 0 or first == second:
            unused += 1
        else:
            pair = min(first, second), max(first, second)
            found[pair] = max(found.get(pair, 0), kinship)
    log.info(
        f"{name}: {close:,} pairs have a kinship of at least {LEAST_KINSHIP}, and {distant:,} have less and count as "
        f"unrelated. {unmatched + unused:,} of the first have a member who is not analysed."
    )
    if unknown:
        log.warning(f"{name}: {unknown:,} pairs have no kinship, and count as unrelated.")
    mismatch = (
        f"Its IDs look like {examples(list(strangers)[:3])}, and the genotypes' like {examples(list(known)[:3])}."
    )
    if close and not met:
        raise InputError(f"No related person of {name} (--kinship) is in the genotypes. {mismatch} Make them equal.")
    if 2 * unmatched > close:
        log.warning(f"{unmatched:,} of {close:,} related pairs in {name} are not in the genotypes. {mismatch}")


def _warn_of_other_half(sources: Sequence[Any]) -> None:
    """KING writes the pairs within families to .kin, and those between families to .kin0."""
    given = {os.path.abspath(source) for source in sources if is_path(source)}
    for path in sorted(given):
        other = path.removesuffix("0") if path.endswith(".kin0") else f"{path}0" if path.endswith(".kin") else path
        if other not in given and os.path.exists(other):
            log.warning(f"{other} was not read, though KING splits its pairs between both files. Give --kinship twice.")
