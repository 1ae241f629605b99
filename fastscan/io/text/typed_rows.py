"""Workbooks and data frames, whose cells have types, as rows of text."""

import datetime
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from fastscan.errors import InputError, examples
from fastscan.io.text.files import open_raw, reading, require_extra, split_member

Row = tuple[int, list[str]]


def as_text(value: Any) -> str:
    """A typed cell as it would be written. Whole numbers lose the .0 that spreadsheets give them."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, float | np.floating) and value.is_integer() and abs(float(value)) < 1e16:
        return str(int(value))
    if isinstance(value, datetime.date):
        return str(value).removesuffix(" 00:00:00")
    return "" if pd.isna(value) is True else str(value)


def frame_rows(frame: pd.DataFrame) -> Iterator[Row]:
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


def workbook_rows(source: Any, named: str | None) -> Iterator[Row]:
    file, sheet = split_member(source)
    calamine = require_extra("python_calamine", "excel", file)
    with reading(file), open_raw(file) as stream:
        try:
            book = calamine.CalamineWorkbook.from_filelike(stream)
            sheets = {name: rows for name in book.sheet_names if (rows := book.get_sheet_by_name(name).to_python())}
        except calamine.CalamineError as error:
            raise InputError(f"{file} is not a readable workbook ({error}). Save it again, or as text.") from None
    sheet = sheet or (next(iter(sheets)) if len(sheets) == 1 else named)
    if sheet not in sheets:
        raise InputError(f"{file} has these filled sheets: {examples(sheets, 10) or 'none'}. Name one with --sheet.")
    for number, values in enumerate(sheets[sheet], 1):
        yield number, [as_text(value) for value in values]
