"""A matrix in delimited text, a workbook or a data frame: names in one column, perhaps some notes, and values."""

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fastscan.errors import InputError, examples
from fastscan.io.contents.grid import Blocks, Grid
from fastscan.io.contents.matrix import MOST_FEATURES, MOST_SAMPLES
from fastscan.io.recognition import columns as known
from fastscan.io.recognition import terms
from fastscan.io.recognition.description import Certainty, Column, Description, Format
from fastscan.io.recognition.look import Look
from fastscan.io.text.codes import CodeReader
from fastscan.io.text.rows import Rows
from fastscan.io.text.tables import find_column
from fastscan.io.text.values import NumberReader, WordReader, folded
from fastscan.messages import log

NAMES, ANNOTATION, PASSED_OVER = "names", "annotation", "notes, passed over"
NUMBERS, TERMS, CODES = "a grid of numbers", "a grid of words for alterations", "a grid of codes or other words"
_BLOCK_VALUES = 2_000_000
#: No table of samples is wider than this; a matrix of numbers need only be wider than the second.
_WIDEST_TABLE, _WIDEST_NUMERIC_TABLE = 400, 20


def describe(look: Look) -> Description | None:
    if not look.has_rows:
        return None
    header = look.rows.header
    if len(header) > MOST_SAMPLES:
        raise InputError(f"{look.name} has {len(header):,} columns, and the limit is {MOST_SAMPLES:,}. Give fewer.")
    kinds = _kinds_of_columns(look.rows)
    cells = _usual_kind(kinds[1:])
    names = _names_column(look.rows, kinds)
    values_first = kinds[0] == cells and not _are_names(look.rows)
    roles = dict.fromkeys(range(0 if values_first else names), PASSED_OVER) | {names: NAMES}
    described = True
    for at in (at for at in range(len(header)) if at not in roles):
        odd = kinds[at] is not None and cells != CODES and kinds[at] not in (cells, NUMBERS if cells == TERMS else "")
        if described and at < len(header) - 1 and folded(header[at]) in known.ANNOTATIONS:
            roles[at] = ANNOTATION
        elif odd or (described and at < len(header) - 1 and folded(header[at]) in known.OTHER_ANNOTATIONS):
            roles[at] = PASSED_OVER
        else:
            described = False
    values = len(header) - len(roles)
    wide = values > (_WIDEST_TABLE if cells == CODES else _WIDEST_NUMERIC_TABLE)
    plain = cells != CODES and PASSED_OVER not in list(roles.values())[names:]
    repeats = len({row[names] for row in look.rows.head}) * 2 <= len(look.rows.head)
    clinical = bool(known.survival_pairs(header[:_WIDEST_TABLE]) or known.split_times(header[:_WIDEST_TABLE]))
    likely = values > _WIDEST_TABLE or (not clinical and not repeats and (plain or (wide and values > 4 * len(roles))))
    certainty: Certainty = "likely" if likely else "guess"
    return Description(
        look,
        f"matrix, {look.rows.format}",
        certainty,
        f"{values:,} of its {len(header):,} columns make {cells}",
        cells,
        tuple(Column(at, header[at], role) for at, role in sorted(roles.items())),
    )


def _kinds_of_columns(rows: Rows) -> list[str | None]:
    """From the first rows. One number makes a column one of numbers, so that a slip in it is refused."""
    numbers, kind_of = NumberReader(rows.decimal), dict[str, str | None]()

    def kind(cell: str) -> str | None:
        try:
            return None if np.isnan(numbers[cell]) else NUMBERS
        except KeyError:
            return TERMS if terms.is_term(cell) else CODES

    kinds: list[str | None] = []
    for column in zip(*rows.head, strict=True):
        seen = [kind_of[cell] if cell in kind_of else kind_of.setdefault(cell, kind(cell)) for cell in set(column)]
        words = TERMS if seen.count(TERMS) >= seen.count(CODES) else CODES
        zeros = TERMS in seen and all(numbers.get(cell, 0) in (0, 1) or not cell for cell in set(column))
        kinds.append(NUMBERS if NUMBERS in seen and not zeros else words if any(seen) else None)
    return kinds or [None] * len(rows.header)


def _usual_kind(kinds: list[str | None]) -> str:
    numbers, classes, codes = map(kinds.count, (NUMBERS, TERMS, CODES))
    # An oncoprint's patient without any alteration may have a column of zeros.
    if codes > numbers + classes:
        return CODES
    return TERMS if 2 * classes > numbers and classes >= min(2, len(kinds)) else NUMBERS


def _are_counted(rows: Rows) -> bool:
    first = [row[0] for row in rows.head]
    return any(first == [str(number + start) for number in range(len(first))] for start in (0, 1))


def _are_names(rows: Rows) -> bool:
    """Whether numbers in the first column name or place the rows, and are no sample's values."""
    corner = rows.header[0]
    titles = (*known.GENE_ID, *known.ID_NAMES, *known.ANNOTATIONS, "gene", "marker", "STUDY_ID")
    return not corner or _are_counted(rows) or find_column([corner], *titles) is not None


def _names_column(rows: Rows, kinds: list[str | None]) -> int:
    """The first, unless it holds values, row numbers or lesser names, and a column of better ones follows."""
    header, counted = rows.header, _are_counted(rows)
    texts = [name for name, kind in zip(header[1:6], kinds[1:6], strict=False) if kind in (CODES, TERMS)]
    if kinds[0] == NUMBERS and not _are_names(rows):
        words = [name for name, kind in zip(header, kinds, strict=True) if kind in (CODES, TERMS)]
        if named := find_column(words, "gene", *known.SYMBOL, *known.SAMPLE, *known.PATIENT, "marker"):
            return header.index(named)
    lesser = counted or find_column(header[:1], *known.GENE_ID, "STUDY_ID", "chr", "chrom", "chromosome")
    if not lesser or folded(header[0]) in known.ID_NAMES:
        return 0
    better = find_column(texts, "gene", *known.SYMBOL, *known.SAMPLE, *known.PATIENT, *known.GENE_ID, "id", "marker")
    if better is None and counted and header[1:2] == texts[:1] and len(texts) < len(header[1:6]):
        better = texts[0]
    return 0 if better is None else header.index(better)


def read(found: Description, cells: NumberReader | None = None) -> Grid:
    """Read every row. `cells` replaces the usual reading of a cell."""
    rows, names = found.look.rows, found.having(NAMES)[0]
    notes, described = found.having(PASSED_OVER), found.having(ANNOTATION)
    if isinstance(cells, CodeReader):  # among a cross's numbers, a column of letters is still a marker
        notes = [own for own in notes if own.position < names.position or folded(own.name) in known.OTHER_ANNOTATIONS]
    taken = {column.position for column in (names, *notes, *described)}
    places = [at for at in range(len(rows.header)) if at not in taken]
    columns = [rows.header[at] for at in places]
    if not columns:
        raise InputError(f"{rows.name} has no column of values. Give a matrix with names in its first row and column.")
    if notes:
        among = any(places[0] < column.position < places[-1] for column in notes)
        (log.warning if among else log.info)(
            f"{rows.name}: {len(notes):,} columns hold notes, not values, and are passed over: "
            f"{examples((column.name or '(unnamed)' for column in notes), 12)}."
        )
    reader = cells if cells is not None else WordReader() if found.layout == TERMS else NumberReader(rows.decimal)
    blocks, labels = Blocks(found.look.spool), list[list[str]]()
    block, filled, values_of = np.empty((max(_BLOCK_VALUES // len(columns), 1), len(columns))), 0, _picker(places)
    for line, row in rows:
        labels.append([row[column.position].strip() for column in (names, *described)])
        if len(labels) > MOST_FEATURES:
            raise InputError(f"{rows.name} has more rows than the limit of {MOST_FEATURES:,}. Give fewer.")
        try:
            block[filled] = np.fromiter(map(reader.__getitem__, values_of(row)), float, len(columns))
        except KeyError:
            raise _not_a_number(f"{rows.name}, line {line}", columns, values_of(row), reader) from None
        filled += 1
        if filled == len(block):
            blocks.add(block)
            filled = 0
    if not labels:
        raise InputError(f"{rows.name} has a header but no rows. Check that the file is whole.")
    blocks.add(block[:filled])
    reader.check(rows.name)
    for summary in {labels[-1][0], columns[-1]}:
        if folded(summary) in ("total", "grandtotal", "sum", "mean", "average"):
            log.warning(f"{rows.name} ends in {summary!r}, which is read as data. If it is a summary, remove it.")
    annotations = {
        known.ANNOTATIONS[folded(column.name)]: np.array([label[at] for label in labels], object)
        for at, column in enumerate(described, 1)
    }
    words = reader.words if isinstance(reader, WordReader) else None
    samples_in = "columns" if described else found.look.reading.axes.samples_in
    own = [label[0] for label in labels]
    return Grid(rows.name, found.format, names.name, own, columns, blocks, annotations, words, samples_in)


def _picker(places: list[int]) -> Callable[[list[str]], Any]:
    together = places[-1] - places[0] == len(places) - 1
    return operator.itemgetter(slice(places[0], places[-1] + 1)) if together else operator.itemgetter(*places)


def _not_a_number(place: str, columns: list[str], values: Sequence[str], reader: Mapping[str, float]) -> InputError:
    for column, value in zip(columns, values, strict=True):
        try:
            reader[value]
        except KeyError:
            place = f"{place}, column {column}: {value[:60]!r}"
            break
    return InputError(f"{place} is not a number. Correct it, or write NA.")


FORMAT = Format("matrix", describe, read)
