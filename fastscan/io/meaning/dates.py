"""Columns of dates, as days. Whether the day or the month comes first is settled by the values, never guessed."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from fastscan.errors import InputError
from fastscan.io.text.tables import Table
from fastscan.io.text.values import looks_like_date
from fastscan.messages import log

_CLOCK = re.compile(r"[ T]\d\d?:\d\d.*")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)")
_RUN_TOGETHER = re.compile(r"(19\d\d|20\d\d)([01]\d)([0-3]\d)(?:\.0)?")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})")
_DAY_AND_NAME = re.compile(r"(\d\d?)[-. /]*([a-z]{3})[a-z]*[-. /,]*(\d{4})")
_NAME_AND_DAY = re.compile(r"([a-z]{3})[a-z]*[-. /]*(\d\d?)[-. /,]+(\d{4})")
_MONTHS = {name: number for number, name in enumerate("jan feb mar apr may jun jul aug sep oct nov dec".split(), 1)}


def holds_dates(table: Table, column: str) -> bool:
    cells = table.text(column)[~table.missing(column)]
    return any(map(looks_like_date, cells)) or (len(cells) > 0 and all(map(_RUN_TOGETHER.fullmatch, cells)))


def read_dates(table: Table, columns: Sequence[str]) -> dict[str, np.ndarray]:
    """Each column as days since the year 1, NaN where missing."""
    day_first, days = _day_comes_first(table, columns), {}
    for column in columns:
        days[column], cells = np.full(len(table), np.nan), table.text(column)
        for row in np.flatnonzero(~table.missing(column)).tolist():
            try:
                days[column][row] = datetime.date(*_parts(_CLOCK.sub("", cells[row]).lower(), day_first)).toordinal()
            except (ValueError, KeyError):
                raise InputError(
                    f"{table.place(row, column)}: {cells[row][:60]!r} is not a whole date with a year of four digits. "
                    "Write it as 2019-12-31, or as NA."
                ) from None
    return days


def _parts(text: str, day_first: bool) -> tuple[int, int, int]:
    """Year, month and day."""
    if found := _YEAR_FIRST.fullmatch(text) or _RUN_TOGETHER.fullmatch(text):
        return int(found[1]), int(found[2]), int(found[3])
    if found := _YEAR_LAST.fullmatch(text):
        return int(found[3]), int(found[2 if day_first else 1]), int(found[1 if day_first else 2])
    if found := _DAY_AND_NAME.fullmatch(text):
        return int(found[3]), _MONTHS[found[2]], int(found[1])
    if found := _NAME_AND_DAY.fullmatch(text):
        return int(found[3]), _MONTHS[found[1]], int(found[2])
    raise ValueError(text)


def _day_comes_first(table: Table, columns: Sequence[str]) -> bool:
    """A number over 12 can only be a day."""
    signs: dict[str, str] = {}
    for column in columns:
        for row, cell in enumerate(table.text(column)):
            if (found := _YEAR_LAST.fullmatch(_CLOCK.sub("", cell))) and int(found[1]) != int(found[2]):
                first = "day" if int(found[1]) > 12 else "month" if int(found[2]) > 12 else "either"
                signs.setdefault(first, f"{table.place(row, column)}: {cell!r}")
    if "day" in signs and "month" in signs:
        raise InputError(
            f"{signs['day']} has the day first, but {signs['month']} has the month first. Write all as 2019-12-31."
        )
    if signs.keys() == {"either"}:
        raise InputError(f"{signs['either']} may have the day or the month first. Write dates as 2019-12-31.")
    if signs:
        log.info(f"Dates have the {'day' if 'day' in signs else 'month'} first.")
    return "day" in signs
