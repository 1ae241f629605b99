"""The one reader of tables: delimited text, workbooks and data frames, as rows of text."""

import csv
import datetime
import functools
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from fastscan.errors import InputError, examples
from fastscan.io.files import is_path, name_of, open_raw, reading, require_extra, split_member
from fastscan.io.lines import read_lines
from fastscan.io.options import FileOptions
from fastscan.io.values import looks_like_number
from fastscan.messages import log

Row = tuple[int, list[str]]
SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
_SNIFFED_LINES = 40
_SPACED_FIELD = re.compile(r'"((?:[^"]|"")*)"(?=\s|$)|(\S+)')


class Rows:
    """An open table. Iterating gives each row's line number and cells, as many as `header` has.

    Titles, comments, empty rows and trailing empty columns are left out; `comments` keeps the leading ones.
    """

    def __init__(self, source: Any, options: FileOptions) -> None:
        self.name = name_of(source)
        self.comments: list[str] = []
        if isinstance(source, pd.DataFrame):
            self.format, rows = "data frame", _frame_rows(source)
            self._rows, self.header = rows, next(rows)[1]
            return
        if not is_path(source):
            raise InputError(f"{self.name} is not a table. Give a path or a pandas DataFrame.")
        if split_member(source)[0].lower().endswith(_WORKBOOKS):
            self.format, rows = "workbook", _workbook_rows(source, options)
        else:
            self.format, rows = self._text_rows(source, options)
        rows = (row for row in rows if any(cell.strip() for cell in row[1]))
        self._rows = self._after_header(rows)

    @functools.cached_property
    def first(self) -> list[str]:
        """The cells of the first row, if any. Iterating still starts with it."""
        ahead: list[Row] = []
        for row in self._rows:
            ahead.append(row)
            if len(row[1]) == len(self.header) or not row[1][0].startswith("#"):
                break
        self._rows = itertools.chain(ahead, self._rows)
        return [*ahead[-1][1], *[""] * len(self.header)][: len(self.header)] if ahead else []

    def __iter__(self) -> Iterator[Row]:
        width = len(self.header)
        short: list[Row] = []
        for number, cells in self._rows:
            if len(cells) != width:
                if cells[0].startswith("#"):
                    log.info(f"{self.name}, line {number}: a comment, passed over.")
                    continue
                if len(cells) < width:
                    short = [*short[:1], (number, cells)]
                    self._check_short(short, last=False)
                    cells = cells + [""] * (width - len(cells))
                elif any(cell.strip() for cell in cells[width:]):
                    raise InputError(
                        f"{self.name}, line {number}: {len(cells):,} values, but the header has {width:,}. Look for "
                        "a stray separator, and put quotes around values that hold one."
                    )
            yield number, cells[:width] if len(cells) > width else cells
        self._check_short(short, last=True)

    def _check_short(self, short: list[Row], *, last: bool) -> None:
        """Editors strip trailing tabs from many lines. One short line, or any in another format, is damage."""
        if short and ("tabs" not in self.format or (last and len(short) == 1)):
            number, cells = short[0]
            raise InputError(
                f"{self.name}, line {number}: {len(cells):,} values, but the header has {len(self.header):,}. The "
                "file may be cut off. Copy it again, or write NA for each missing value."
            )
        if short and last:
            log.warning(f"{self.name}: line {short[0][0]} and others end early. Their last values count as missing.")

    def _text_rows(self, source: Any, options: FileOptions) -> tuple[str, Iterator[Row]]:
        lines = read_lines(source, options.encoding)
        start: list[tuple[int, str]] = []
        for number, line in lines:
            if not start and line.startswith("#") and not re.match(r"#(FID1?|IID1?|ID1|CHROM)\s", line):
                self.comments.append(line)
            elif start or line.strip():
                start.append((number, line))
            if len(start) >= _SNIFFED_LINES:
                break
        if start and re.fullmatch(r'"?sep=."?', start[0][1]):
            separator = start.pop(0)[1].strip('"')[-1]
        else:
            separator = _separator([line for _, line in start if line.strip()])
        if start and self.comments:
            commented, first = (_split(line, separator) for line in (self.comments[-1][1:], start[0][1]))
            if len(commented) == len(first) > 1 and _has_numbers(first) and not _has_numbers(commented):
                start.insert(0, (start[0][0] - 1, self.comments.pop()[1:]))
        rows = _cells(itertools.chain(start, lines), separator, self.name)
        return f"text separated by {SEPARATORS.get(separator, separator)}", rows

    def _after_header(self, rows: Iterator[Row]) -> Iterator[Row]:
        start = list(itertools.islice(rows, _SNIFFED_LINES))
        if not start:
            raise InputError(f"{self.name} is empty. Give a table with a header line.")
        filled = [sum(bool(cell.strip()) for cell in cells) for _, cells in start]
        usual = max(filled)
        while len(start) > 2 and filled[0] < usual and _is_title(filled[0], usual, start[1][1]):
            log.info(f"{self.name}, line {start[0][0]}: a title or comment above the header, passed over.")
            self.comments.append("\t".join(start.pop(0)[1]))
            filled.pop(0)
        header = [cell.strip() for cell in start.pop(0)[1]]
        lengths = {len(cells) for _, cells in start}
        if lengths == {len(header) + 1} and any(cells[-1].strip() for _, cells in start):
            log.info(f"{self.name}: the header is one name short, so the first column holds row names.")
            header.insert(0, "")
        while len(header) > 1 and not header[-1] and not any("".join(c[len(header) - 1 :]).strip() for _, c in start):
            header.pop()
        self.header = header
        return itertools.chain(start, rows)


def _has_numbers(cells: list[str]) -> bool:
    return sum(map(looks_like_number, cells[1:200])) * 4 >= max(len(cells[1:200]), 1)


def _is_title(filled: int, usual: int, following: list[str]) -> bool:
    if filled == 1 and usual > 2:
        return True
    return filled * 2 <= usual and not _has_numbers(following)


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [b or a.replace('""', '"') for a, b in _SPACED_FIELD.findall(line)] if '"' in line else line.split()
    return re.sub(r'"[^"]*"', "x", line).split(separator) if '"' in line else line.split(separator)


def _separator(lines: list[str]) -> str:
    """The first separator that cuts most lines, the header among them, into equally many cells."""
    fallback = None
    for separator in SEPARATORS:
        widths = [len(_split(line, separator)) for line in lines]
        if not widths or max(widths) == 1:
            continue
        usual, count = Counter(reversed(widths)).most_common(1)[0]
        heading = next(line for line, width in zip(lines, widths, strict=True) if width >= usual - 1)
        # Decimal commas can cut the rows of a spaced table evenly, but not its header.
        decimal = separator == "," and not re.search(r"\D,|,\D", heading + lines[-1]) and " " in lines[-1]
        if usual > 1 and count * 2 >= len(lines) and not decimal:
            return separator
        if separator != " " and not decimal and sum(width > 1 for width in widths) * 2 > len(lines):
            fallback = fallback or separator
        if separator == "\t" and fallback:
            break
    return fallback or "\t"


def _cells(lines: Iterator[tuple[int, str]], separator: str, name: str) -> Iterator[Row]:
    for number, line in lines:
        if '"' not in line or separator == " ":
            yield number, _split(line, separator)
            continue
        continued = (f"{text}\n" for _, text in itertools.islice(lines, 100))
        reader = csv.reader(
            itertools.chain([f"{line}\n"], continued, ["\0"]), delimiter=separator, skipinitialspace=True
        )
        try:
            cells = next(reader)
        except csv.Error:
            cells = ["\0"]
        if cells[-1].endswith("\0"):
            raise InputError(f"{name}, line {number}: a quote opens and never closes. Close it, or remove it.")
        yield number, cells


def as_text(value: Any) -> str:
    """A typed cell as it would be written. Whole numbers lose the .0 that spreadsheets give them."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, float | np.floating) and value.is_integer() and abs(float(value)) < 1e16:
        return str(int(value))
    if isinstance(value, datetime.date):
        return str(value).removesuffix(" 00:00:00")
    return "" if pd.isna(value) is True else str(value)


def _frame_rows(frame: pd.DataFrame) -> Iterator[Row]:
    # After `read_csv` the names are in the first column, and the index only counts the rows.
    counted = (
        isinstance(frame.index, pd.RangeIndex)
        and frame.shape[1] > 0
        and not pd.api.types.is_numeric_dtype(frame.dtypes.iloc[0])
    )
    indexed = not (counted and frame.iloc[:, 0].is_unique)
    yield 1, [*[as_text(frame.index.name)] * indexed, *(as_text(name).strip() for name in frame.columns)]
    for number, values in enumerate(frame.itertuples(indexed, None), 2):
        yield number, [as_text(value) for value in values]


def _workbook_rows(source: Any, options: FileOptions) -> Iterator[Row]:
    file, sheet = split_member(source)
    calamine = require_extra("python_calamine", "excel", file)
    with reading(file), open_raw(file) as stream:
        try:
            book = calamine.CalamineWorkbook.from_filelike(stream)
            sheets = {name: rows for name in book.sheet_names if (rows := book.get_sheet_by_name(name).to_python())}
        except calamine.CalamineError as error:
            raise InputError(f"{file} is not a readable workbook ({error}). Save it again, or as text.") from None
    sheet = sheet or (next(iter(sheets)) if len(sheets) == 1 else options.sheet)
    if sheet not in sheets:
        raise InputError(f"{file} has these filled sheets: {examples(sheets, 10) or 'none'}. Name one with --sheet.")
    for number, values in enumerate(sheets[sheet], 1):
        yield number, [as_text(value) for value in values]
