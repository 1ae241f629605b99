"""Related pairs, from the tables of plink2 and KING and from GCTA's sparse matrix."""

import math
import os
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastscan.errors import InputError, examples
from fastscan.io import tcga
from fastscan.io.files import expand, is_path, name_of
from fastscan.io.lines import read_lines
from fastscan.io.options import FileOptions
from fastscan.io.rows import Rows
from fastscan.io.tables import find_column
from fastscan.io.values import NumberReader
from fastscan.messages import log

#: KING's lower limits for the fourth degree, and for a duplicate or an identical twin.
LEAST_KINSHIP, SAME_GENOME = 0.0221, 0.354
#: Twins have 0.5, and inbreeding or noise adds a little.
_MOST_KINSHIP = 0.7
_FORMS = "Give a table of `plink2 --make-king-table` or KING (.kin0, .kin), or GCTA's .grm.sp."

#: A family ID, or "", and an individual ID.
Person = tuple[str, str]
#: A line's number, its two people, and their kinship.
Pair = tuple[int, Person, Person, float]


class Relatives(NamedTuple):
    """Each pair once, as positions among the analysed people."""

    first: np.ndarray
    second: np.ndarray
    kinship: np.ndarray


def read_kinship(sources: Any, samples: np.ndarray, analysed: np.ndarray, options: FileOptions) -> Relatives:
    """The pairs among `samples[analysed]`. `samples` are all the genotypes' IDs."""
    known = {tcga.patient_of(name): -1 for name in samples}
    known |= {tcga.patient_of(name): at for at, name in enumerate(samples[analysed])}
    found: dict[tuple[int, int], float] = {}
    sources = expand(sources)
    for source in sources:
        _add_pairs(source, known, found, options)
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


def _add_pairs(source: Any, known: dict[str, int], found: dict[tuple[int, int], float], options: FileOptions) -> None:
    name, strangers, met = name_of(source), dict[str, None](), set[int]()
    close = distant = unknown = unmatched = unused = 0

    def place(person: Person) -> int | None:
        at = known.get("_".join(person), known.get(tcga.patient_of(person[1])))
        if at is None:
            strangers[person[1]] = None
        else:
            met.add(at)
        return at

    for line, one, other, kinship in (_sparse_pairs if ".grm.sp" in name else _table_pairs)(source, options):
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


def _table_pairs(source: Any, options: FileOptions) -> Iterator[Pair]:
    rows, numbers = Rows(source, options), NumberReader(options.decimal)

    def column(*names: str) -> int | None:
        return None if (name := find_column(rows.header, *names)) is None else rows.header.index(name)

    ids = [column(f"IID{end}", f"ID{end}", f"sample{end}") for end in "12"]
    families = [column(f"FID{end}", "FID") for end in "12"]
    # KING's segment tables and PLINK 1's .genome give the share of the genome, which is twice the kinship.
    value, scale = (at, 1.0) if (at := column("KINSHIP")) is not None else (column("PropIBD", "PI_HAT"), 0.5)
    if ids[0] is None or ids[1] is None or value is None:
        raise InputError(
            f"{rows.name} (--kinship) needs the columns IID1, IID2 and KINSHIP, and has {examples(rows.header, 12)}. "
            + _FORMS
        )
    for line, cells in rows:
        one, other = (
            ("" if family is None else cells[family].strip(), cells[own or 0].strip())
            for family, own in zip(families, ids, strict=True)
        )
        yield line, one, other, scale * _number(cells[value], numbers, f"{rows.name}, line {line}")
    numbers.check(f"{rows.name}, column {rows.header[value]}")


def _number(cell: str, numbers: NumberReader, place: str) -> float:
    try:
        return numbers[cell]
    except KeyError:
        if (special := cell.strip().lower()) in ("-inf", "-nan"):  # for people without heterozygous calls
            return float(special)
        raise InputError(f"{place}: the kinship {cell[:60]!r} is not a number. Correct it, or write NA.") from None


def _sparse_pairs(source: Any, options: FileOptions) -> Iterator[Pair]:
    """Lines of two row numbers, from 0, and twice the kinship. The rows are named in the .grm.id beside it."""
    name, numbers = name_of(source), NumberReader(options.decimal)
    if not os.path.exists(labels := name.rpartition(".grm.sp")[0] + ".grm.id"):
        raise InputError(f"{name} numbers its people, and {labels}, which names them, does not exist. Copy it there.")
    listed = (["", *line.split()] for _, line in read_lines(labels, options.encoding))
    people = [(cells[1] * (len(cells) > 2), cells[:3][-1]) for cells in listed if cells[1:] and cells[1][0] != "#"]
    diagonal = 0
    for line, text in read_lines(source, options.encoding):
        if not (cells := text.split()):
            continue
        if len(cells) != 3 or not all(cell.isdecimal() and int(cell) < len(people) for cell in cells[:2]):
            raise InputError(
                f"{name}, line {line}: {text[:60]!r} is not two row numbers from 0 to {len(people) - 1} and a value. "
                f"Check that it belongs with {labels}."
            )
        diagonal += cells[0] == cells[1]
        yield line, people[int(cells[0])], people[int(cells[1])], _number(cells[2], numbers, f"{name}, line {line}") / 2
    if 0 < diagonal != len(people):
        raise InputError(
            f"{name} has rows for {diagonal:,} people, but {labels} names {len(people):,}. One is cut off, or they do "
            "not belong together. Copy both again."
        )


def _warn_of_other_half(sources: Sequence[Any]) -> None:
    """KING writes the pairs within families to .kin, and those between families to .kin0."""
    given = {os.path.abspath(source) for source in sources if is_path(source)}
    for path in sorted(given):
        other = path.removesuffix("0") if path.endswith(".kin0") else f"{path}0" if path.endswith(".kin") else path
        if other not in given and os.path.exists(other):
            log.warning(f"{other} was not read, though KING splits its pairs between both files. Give --kinship twice.")
