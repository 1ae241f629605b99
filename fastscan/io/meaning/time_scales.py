"""Puts a table's times on one scale: the same origin, and the same unit."""

import re
from collections.abc import Sequence

import numpy as np

from fastscan.errors import InputError
from fastscan.io.meaning.dates import holds_dates, read_dates
from fastscan.io.text.tables import Table
from fastscan.io.text.values import folded
from fastscan.messages import log

PER_YEAR = {"days": 365.25, "months": 12.0, "years": 1.0}
_AGE = re.compile(r"(?<![a-z])age(?![a-z])", re.IGNORECASE)
_SHORT_UNITS = {"mos": "months", "yrs": "years"}


def unit_in(column: str) -> str | None:
    name = folded(column)
    if name in ("ostime", "donorintervaloflastfollowup"):
        return "days"
    return next((unit for unit in PER_YEAR if unit[:-1] in name), _SHORT_UNITS.get(name[-3:]))


def read_times(
    table: Table, columns: Sequence[str], origin: str | None, unit: str | None
) -> tuple[list[np.ndarray], str | None]:
    """Each column as time since the origin, in the unit of the first column, and that unit if it is known."""
    dated = [column for column in filter(None, (*columns, origin)) if holds_dates(table, column)]
    if dated and origin not in dated:
        row = int(table.missing(dated[0]).argmin())
        raise InputError(
            f"{table.place(row, dated[0])}: {table.text(dated[0])[row][:60]!r} is a date. Give --origin with the "
            "column of the dates that time counts from, such as those of diagnosis."
        )
    if origin and dated == [origin]:
        raise InputError(f"{origin} (--origin) holds dates, but {columns[0]} holds numbers. Leave --origin out.")
    days = read_dates(table, dated)
    values = {column: days[column] if column in days else table.numbers(column) for column in columns}
    units = {column: "days" if column in days else unit_in(column) for column in columns}
    if columns[0] not in days:
        units[columns[0]] = unit or units[columns[0]]
    unit = units[columns[0]]
    if dated and (unknown := [column for column in columns if units[column] is None]):
        fix = "Give --time-unit" if unknown[0] == columns[0] else "End its name in _days, _months or _years"
        raise InputError(f"{table.name}: {dated[0]} holds dates, and the unit of {unknown[0]} is unknown. {fix}.")
    for column in filter(None, (*columns[1:], origin) if unit and not _AGE.search(columns[0]) else ()):
        if _AGE.search(column) and column not in days and unit_in(column) is None:
            raise InputError(
                f"{table.name}: {column} is an age in an unknown unit, and {columns[0]} is in {unit}. Give times on "
                "one scale, or end its name in _days, _months or _years."
            )
    if origin and dated:
        values |= {column: days[column] - days[origin] for column in columns if column in days}
        log.info(f"The dates in {' and '.join(dated[:-1])} are counted in days from {origin}.")
    times = [_in_unit(values[column], column, units[column], unit) for column in columns]
    if origin and not dated:
        start = _in_unit(table.numbers(origin), origin, unit_in(origin), unit)
        times = [time - start for time in times]
        log.info(f"{origin} is subtracted from {' and '.join(columns)}.")
    return times, unit


def _in_unit(values: np.ndarray, column: str, own: str | None, unit: str | None) -> np.ndarray:
    if own is None or unit is None or own == unit:
        return values
    log.info(f"{column} is turned from {own} into {unit}.")
    return values * PER_YEAR[unit] / PER_YEAR[own]
