"""Matrices in delimited text, workbooks, data frames and arrays."""

import tempfile
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from fastscan.errors import InputError
from fastscan.io.files import name_of
from fastscan.io.matrix import MOST_FEATURES, Matrix, blockwise, check_shape, checked_features, checked_samples, compact
from fastscan.io.options import FileOptions
from fastscan.io.orientation import samples_are_rows
from fastscan.io.rows import Rows, as_text
from fastscan.io.samples import ID_NAMES, MOST_SAMPLES
from fastscan.io.values import NumberReader, folded
from fastscan.messages import log
from fastscan.numerics.bits import row_blocks

#: Folded names of the columns that describe a feature, and what fastscan calls each.
ANNOTATIONS = {
    **dict.fromkeys(("locusid", "geneid", "entrezgeneid"), "locus_id"),
    **dict.fromkeys(("chr", "chrom", "chromosome"), "chromosome"),
    **dict.fromkeys(("pos", "position", "start"), "position"),
    "cytoband": "cytoband",
    "description": "description",
}
_BLOCK_VALUES = 2_000_000


def read_plain_matrix(
    rows: Rows,
    options: FileOptions,
    known: Collection[str],
    spool: Path | None = None,
    cells: NumberReader | None = None,
) -> Matrix:
    """Read every row. With `spool`, blocks wait in that folder and not in memory. `cells` replaces the
    usual reading of a cell as a number."""
    first = 1
    while first < len(rows.header) - 1 and folded(rows.header[first]) in ANNOTATIONS:
        first += 1
    columns = rows.header[first:]
    if not columns:
        raise InputError(f"{rows.name} has one column only. Give a matrix with names in its first row and column.")
    if len(columns) > MOST_SAMPLES:
        raise InputError(f"{rows.name} has {len(columns):,} columns, and the limit is {MOST_SAMPLES:,}. Give fewer.")
    reader = NumberReader(options.decimal) if cells is None else cells
    blocks = _Blocks(spool)
    labels: list[list[str]] = []
    block, filled = np.empty((max(_BLOCK_VALUES // len(columns), 1), len(columns))), 0
    for line, values in rows:
        labels.append([label.strip() for label in values[:first]])
        if len(labels) > MOST_FEATURES:
            raise InputError(f"{rows.name} has more rows than the limit of {MOST_FEATURES:,}. Give fewer.")
        try:
            block[filled] = np.fromiter(map(reader.__getitem__, values[first:]), float, len(columns))
        except KeyError:
            raise _not_a_number(f"{rows.name}, line {line}", columns, values[first:], reader) from None
        filled += 1
        if filled == len(block):
            blocks.add(block)
            filled = 0
    if not labels:
        raise InputError(f"{rows.name} has a header but no rows. Check that the file is whole.")
    blocks.add(block[:filled])
    reader.check(rows.name)
    names = [label[0] for label in labels]
    for summary in {names[-1], columns[-1]}:
        if folded(summary) in ("total", "grandtotal", "sum", "mean", "average"):
            log.warning(f"{rows.name} ends in {summary!r}, which is read as data. If it is a summary, remove it.")
    turned = first == 1 and samples_are_rows(rows.name, rows.header[0], names, columns, known, options.samples_in)
    annotations = {
        ANNOTATIONS[folded(rows.header[at])]: np.array([label[at] for label in labels], object)
        for at in range(1, first)
    }
    return blocks.matrix(rows.name, f"matrix, {rows.format}", names, columns, turned, annotations)


def is_numeric(source: object) -> bool:
    """Whether an object from Python is a matrix as it stands."""
    if isinstance(source, pd.DataFrame):
        annotated = any(folded(str(name)) in ANNOTATIONS for name in source.columns[:1])
        return not annotated and all(pd.api.types.is_numeric_dtype(dtype) for dtype in source.dtypes)
    return isinstance(source, np.ndarray) and source.ndim == 2 and source.dtype.kind in "biuf"


def with_labels(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame whose IDs are still its first column, as `read_csv` leaves them, with those as its index."""
    first = folded(str(frame.columns[0])) if frame.shape[1] else ""
    unlabelled = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
    return (
        frame.set_index(frame.columns[0])
        if unlabelled and first in (*ID_NAMES, "gene", "marker", "unnamed:0")
        else frame
    )


def matrix_of_numbers(source: pd.DataFrame | np.ndarray, options: FileOptions, known: Collection[str]) -> Matrix:
    """An array's rows and columns are named by their numbers from 0."""
    name, frame = name_of(source), with_labels(pd.DataFrame(source))
    check_shape(frame.shape, name)
    names, columns = ([as_text(label).strip() for label in axis] for axis in frame.axes)
    blocks = _Blocks(None)
    for rows in row_blocks(*frame.shape):
        values = frame.iloc[rows].to_numpy(float, na_value=np.nan)
        if np.isinf(values).any():
            row, column = np.argwhere(np.isinf(values))[0]
            raise InputError(
                f"{name}, row {names[rows.start + row]}, column {columns[column]}: the value is infinite. Make it NaN."
            )
        blocks.add(values)
    known = () if isinstance(source, np.ndarray) and len(set(known)) not in source.shape else known
    turned = samples_are_rows(name, as_text(frame.index.name), names, columns, known, options.samples_in)
    if isinstance(source, np.ndarray) and options.samples_in is None and len(set(known)) == len(names) != len(columns):
        turned = True
    return blocks.matrix(name, "matrix in memory", names, columns, turned, {})


class _Blocks:
    def __init__(self, spool: Path | None) -> None:
        self._folder = spool and Path(tempfile.mkdtemp(dir=spool))
        self._blocks: list[np.ndarray] = []
        self._sizes: list[int] = []
        self._small = True

    def add(self, values: np.ndarray) -> None:
        block = compact(values)
        self._small &= block.dtype == np.int8
        if self._folder:
            np.save(self._folder / f"{len(self._sizes)}.npy", block)
        else:
            self._blocks.append(block.copy())
        self._sizes.append(len(block))

    def _block(self, index: int) -> np.ndarray:
        return np.load(self._folder / f"{index}.npy", mmap_mode="r") if self._folder else self._blocks[index]

    def matrix(
        self,
        name: str,
        format: str,
        rows: list[str],
        columns: list[str],
        turned: bool,
        annotations: dict[str, np.ndarray],
    ) -> Matrix:
        features, samples = (columns, rows) if turned else (rows, columns)
        return Matrix(
            name,
            f"{format}, samples in {'rows' if turned else 'columns'}",
            np.array(checked_features(features, name), object),
            np.array(checked_samples(samples, name), object),
            blockwise(self._block, self._sizes, turned=turned),
            annotations,
            small=self._small,
        )


def _not_a_number(place: str, columns: list[str], values: list[str], reader: Mapping[str, float]) -> InputError:
    for column, value in zip(columns, values, strict=True):
        try:
            reader[value]
        except KeyError:
            place = f"{place}, column {column}: {value[:60]!r}"
            break
    return InputError(f"{place} is not a number. Correct it, or write NA.")
