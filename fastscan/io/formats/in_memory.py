"""An array, or a data frame of numbers."""

import numpy as np
import pandas as pd

from fastscan.errors import InputError
from fastscan.io.contents.grid import Blocks, Grid
from fastscan.io.contents.matrix import check_shape
from fastscan.io.recognition.columns import ANNOTATIONS, ID_NAMES
from fastscan.io.recognition.description import Description, Format
from fastscan.io.recognition.look import Look
from fastscan.io.text.typed_rows import as_text
from fastscan.io.text.values import folded
from fastscan.numerics.bits import row_blocks


def describe(look: Look) -> Description | None:
    source = look.source
    if isinstance(source, pd.DataFrame):
        annotated = any(folded(str(name)) in ANNOTATIONS for name in source.columns[:1])
        numeric = not annotated and all(pd.api.types.is_numeric_dtype(dtype) for dtype in source.dtypes)
    else:
        numeric = isinstance(source, np.ndarray) and source.ndim == 2 and source.dtype.kind in "biuf"
    return Description(look, "matrix in memory", "likely", "it holds numbers only") if numeric else None


def read(found: Description) -> Grid:
    """An array's rows and columns are named by their numbers from 0."""
    look, frame = found.look, _with_labels(pd.DataFrame(found.look.source))
    check_shape(frame.shape, look.name)
    names, columns = ([as_text(label).strip() for label in axis] for axis in frame.axes)
    blocks = Blocks(None)
    for rows in row_blocks(*frame.shape):
        values = frame.iloc[rows].to_numpy(float, na_value=np.nan)
        if np.isinf(values).any():
            row, column = np.argwhere(np.isinf(values))[0]
            raise InputError(
                f"{look.name}, row {names[rows.start + row]}, column {columns[column]}: the value is infinite. Make "
                "it NaN."
            )
        blocks.add(values)
    grid = Grid(look.name, found.format, as_text(frame.index.name), names, columns, blocks)
    grid.samples_in, grid.numbered = look.reading.axes.samples_in, isinstance(look.source, np.ndarray)
    return grid


def _with_labels(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame whose IDs are still its first column, as `read_csv` leaves them, with those as its index."""
    first = folded(str(frame.columns[0])) if frame.shape[1] else ""
    unlabelled = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
    named = first in (*ID_NAMES, "gene", "marker", "unnamed:0")
    return frame.set_index(frame.columns[0]) if unlabelled and named else frame


FORMAT = Format("matrix", describe, read)
