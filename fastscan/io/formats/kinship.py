"""Related pairs, as the tables of plink2 and KING and GCTA's sparse matrix list them."""

import os
from collections.abc import Iterator
from typing import Any

from fastscan.errors import InputError, examples
from fastscan.io.text.files import name_of
from fastscan.io.text.lines import read_lines
from fastscan.io.text.rows import Rows
from fastscan.io.text.settings import Text
from fastscan.io.text.tables import find_column
from fastscan.io.text.values import NumberReader

_FORMS = "Give a table of `plink2 --make-king-table` or KING (.kin0, .kin), or GCTA's .grm.sp."

#: A family ID, or "", and an individual ID.
Person = tuple[str, str]
#: A line's number, its two people, and their kinship.
Pair = tuple[int, Person, Person, float]


def read_pairs(source: Any, text: Text) -> Iterator[Pair]:
    return (_sparse_pairs if ".grm.sp" in name_of(source) else _table_pairs)(source, text)


def _table_pairs(source: Any, text: Text) -> Iterator[Pair]:
    rows, numbers = Rows(source, text), NumberReader(text.decimal)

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


def _sparse_pairs(source: Any, text: Text) -> Iterator[Pair]:
    """Lines of two row numbers, from 0, and twice the kinship. The rows are named in the .grm.id beside it."""
    name, numbers = name_of(source), NumberReader(text.decimal)
    if not os.path.exists(labels := name.rpartition(".grm.sp")[0] + ".grm.id"):
        raise InputError(f"{name} numbers its people, and {labels}, which names them, does not exist. Copy it there.")
    listed = (["", *line.split()] for _, line in read_lines(labels, text.encoding))
    people = [(cells[1] * (len(cells) > 2), cells[:3][-1]) for cells in listed if cells[1:] and cells[1][0] != "#"]
    diagonal = 0
    for line, entry in read_lines(source, text.encoding):
        if not (cells := entry.split()):
            continue
        if len(cells) != 3 or not all(cell.isdecimal() and int(cell) < len(people) for cell in cells[:2]):
            raise InputError(
                f"{name}, line {line}: {entry[:60]!r} is not two row numbers from 0 to {len(people) - 1} and a value. "
                f"Check that it belongs with {labels}."
            )
        diagonal += cells[0] == cells[1]
        yield line, people[int(cells[0])], people[int(cells[1])], _number(cells[2], numbers, f"{name}, line {line}") / 2
    if 0 < diagonal != len(people):
        raise InputError(
            f"{name} has rows for {diagonal:,} people, but {labels} names {len(people):,}. One is cut off, or they do "
            "not belong together. Copy both again."
        )
