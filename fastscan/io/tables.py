"""A table in memory: every cell is text until a column is asked for as something else."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fastscan.errors import InputError, examples, suggestion
from fastscan.io.files import is_path, name_of
from fastscan.io.lines import read_lines
from fastscan.io.options import FileOptions
from fastscan.io.rows import Rows, as_text
from fastscan.io.values import NumberReader, folded, is_missing
from fastscan.messages import log


@dataclass
class Table:
    name: str
    header: list[str]
    cells: np.ndarray  # object[rows, columns]
    lines: np.ndarray  # each row's line in the file
    decimal: str | None = None

    def __len__(self) -> int:
        return len(self.cells)

    def take(self, rows: np.ndarray) -> "Table":
        return Table(self.name, self.header, self.cells[rows], self.lines[rows], self.decimal)

    def find(self, *names: str) -> str | None:
        """The first of `names` that is a column, whatever its letter case and punctuation."""
        return find_column(self.header, *names)

    def require(self, name: str, option: str) -> str:
        """The column that the user named with `option`."""
        column = self.find(name)
        if column is None:
            raise InputError(
                f"{self.name} has no column {name!r} ({option}).{suggestion(name, self.header)} Its columns are "
                f"{examples(self.header, 40)}."
            )
        if self.header.count(column) > 1:
            raise InputError(f"{self.name} has more than one column {column!r} ({option}). Rename all but one.")
        return column

    def text(self, column: str) -> np.ndarray:
        return self.cells[:, self.header.index(column)]

    def missing(self, column: str) -> np.ndarray:
        return np.array([is_missing(cell) for cell in self.text(column)], bool)

    def place(self, row: int, column: str) -> str:
        return f"{self.name}, line {self.lines[row]}, column {column}"

    def numbers_and_words(self, column: str) -> tuple[np.ndarray, np.ndarray]:
        """The column as floats, NaN where missing or a word, and where the words are."""
        reader = NumberReader(self.decimal)
        values, words = np.full(len(self), np.nan), np.zeros(len(self), bool)
        for row, cell in enumerate(self.text(column)):
            try:
                values[row] = reader[cell]
            except KeyError:
                words[row] = True
        reader.check(f"{self.name}, column {column}")
        return values, words

    def numbers(self, column: str) -> np.ndarray:
        values, words = self.numbers_and_words(column)
        if words.any():
            row = int(words.argmax())
            raise InputError(
                f"{self.place(row, column)}: {self.text(column)[row][:60]!r} is not a number. Correct it, or write NA."
            )
        return values


def find_column(header: Sequence[str], *names: str) -> str | None:
    loose = {folded(column): column for column in reversed(header)}
    for name in names:
        if name in header:
            return name
        if folded(name) in loose:
            return loose[folded(name)]
    return None


def read_table(source: Any, options: FileOptions) -> Table:
    return table_of(Rows(source, options), options)


def table_of(rows: Rows, options: FileOptions) -> Table:
    listed = [(number, [cell.strip() for cell in cells]) for number, cells in rows]
    if not listed:
        raise InputError(f"{rows.name} has a header but no rows. Check that the file is whole.")
    cells = np.array([cells for _, cells in listed], dtype=object)
    return Table(rows.name, rows.header, cells, np.array([number for number, _ in listed]), options.decimal)


def read_names(source: Any, options: FileOptions) -> list[str]:
    """Names given one a line (the first cell of each), or as a sequence."""
    if isinstance(source, pd.DataFrame):
        source = source.iloc[:, 0]
    if not is_path(source):
        return [as_text(name).strip() for name in source]
    if name_of(source).lower().endswith((".xlsx", ".xls", ".ods", ".csv")):
        rows = Rows(source, options)
        if "spaces" not in rows.format:
            return [name for name in (rows.header[0], *(cells[0].strip() for _, cells in rows)) if name]
    names = (line.split("\t")[0].strip() for _, line in read_lines(source, options.encoding))
    return [name.strip('"') for name in names if name and not name.startswith("#")]


def chosen_names(known: Iterable[str], source: Any, options: FileOptions) -> np.ndarray:
    """Which of `known` the list of --genes holds."""
    known = list(known)
    if source is None:
        return np.ones(len(known), bool)
    wanted = dict.fromkeys(read_names(source, options))
    present = set(known)
    absent = [name for name in wanted if name not in present]
    if len(absent) == len(wanted):
        raise InputError(
            f"None of the names in {name_of(source)} (--genes: {examples(absent, 3)}) is in the data, whose names "
            f"look like {examples(known[:3])}. Give one name a line."
        )
    if absent:
        log.warning(f"{len(absent):,} names in {name_of(source)} (--genes) are not in the data: {examples(absent)}.")
    return np.array([name in wanted for name in known], bool)


def positions_of(names: Sequence[str], known: Sequence[str], what: str, source: str) -> np.ndarray:
    """Where the names that the user typed stand in `known`."""
    index = {name: position for position, name in enumerate(known)}
    for name in names:
        if name not in index:
            raise InputError(f"{source} has no {what} {name!r}.{suggestion(name, known) or ' Check its spelling.'}")
        if names.count(name) > 1:
            raise InputError(f"The {what} {name} is given twice. Give each {what} once.")
    return np.array([index[name] for name in names], np.int64)
