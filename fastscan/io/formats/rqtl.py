"""Crosses in R/qtl's four comma-separated layouts."""

from collections.abc import Sequence

import numpy as np

from fastscan.errors import InputError, examples
from fastscan.io.contents.cross import Coded, Cross
from fastscan.io.contents.matrix import Matrix, checked_features, checked_samples
from fastscan.io.recognition.description import Description, Format
from fastscan.io.recognition.look import Look
from fastscan.io.text.codes import CodeReader
from fastscan.io.text.tables import Table, find_column, table_of
from fastscan.messages import log

_PHENOTYPES = "R/qtl phenotypes"
_MOST_LEADING = 100_000


def describe(look: Look) -> Description | None:
    """A file with genotypes has a line of chromosomes, which is blank for IDs and phenotypes."""
    if not (look.path and look.has_rows):
        return None
    header, second = look.rows.header, (look.rows.head or [[""]])[0]
    why = "it has a line of chromosomes"
    if not second[0] and second[-1]:
        return Description(look, "R/qtl csv", "likely", why, "a row for each individual")
    if len(header) > 2 and header[0] and not header[1]:
        return Description(look, "R/qtl csvr", "likely", why, "a column for each individual")
    return None


def describe_phenotypes(look: Look) -> Description | None:
    """The separate file of phenotypes has a column, or a row, called id."""
    if not (look.path and look.has_rows):
        return None
    header, names = look.rows.header[:_MOST_LEADING], [row[0] for row in look.rows.head]
    across = find_column(header[1:], "id") or (header[0].lower() == "id" and find_column(header, "sex", "pgm"))
    if not across and not find_column(names, "id"):
        return None
    return Description(
        look, _PHENOTYPES, "likely", "it names an id", f"a {'row' if across else 'column'} for each individual"
    )


def read(found: Description) -> Cross:
    table, layout = table_of(found.look.rows), found.format.split()[1]
    grid = np.vstack([np.array(table.header, object), table.cells])
    grid = grid.T if layout == "csvr" else grid
    is_marker = grid[1] != ""
    start = 3 if len(grid) > 2 and not any(grid[2, ~is_marker]) else 2
    if len(grid) == start or not is_marker.any():
        raise InputError(
            f"{table.name} looks like an R/qtl file, but lacks individuals or markers. Check that it is whole."
        )
    lines = np.arange(start, len(grid)) + 1
    phenotypes = Table(table.name, list(grid[0, ~is_marker]), grid[start:, ~is_marker], lines, table.decimal)
    places = Table(table.name, ["position"], grid[2, is_marker][:, None], np.full(is_marker.sum(), 3), "point")
    positions = places.numbers("position") if start == 3 else np.arange(is_marker.sum())

    def genotypes(codes: Sequence[str]) -> Coded:
        reader = CodeReader(codes)
        values = np.array([[reader[cell] for cell in marker] for marker in grid[start:, is_marker].T])
        matrix = Matrix(
            table.name,
            found.format,
            np.array(checked_features(list(grid[0, is_marker]), table.name), object),
            _ids(phenotypes),
            values.__getitem__,
            {"chromosome": grid[1, is_marker], "position": np.array([f"{at:.12g}" for at in positions], object)},
        )
        return Coded(matrix, reader, codes)

    return Cross(genotypes, lambda: _phenotype_matrix(phenotypes), lambda: _with_ids(phenotypes))


def read_phenotypes(found: Description) -> Cross:
    table = table_of(found.look.rows)
    if not table.find("id"):
        grid = np.vstack([np.array(table.header, object), table.cells]).T
        table = Table(table.name, list(grid[0]), grid[1:], np.arange(1, len(grid)) + 1, table.decimal)

    def genotypes(_: Sequence[str]) -> Coded:
        raise InputError(f"{table.name} holds R/qtl's phenotypes. Give the file of genotypes as --genotypes.")

    return Cross(genotypes, lambda: _phenotype_matrix(table), lambda: table)


def _with_ids(table: Table) -> Table:
    if table.find("id"):
        return table
    return Table(
        table.name, ["id", *table.header], np.column_stack([_ids(table), table.cells]), table.lines, table.decimal
    )


def _phenotype_matrix(table: Table) -> Matrix:
    """The numeric columns, as a matrix."""
    columns = [column for column in table.header if column != table.find("id")]
    words = {column: table.numbers_and_words(column) for column in columns}
    textual = [
        c
        for c, (numbers, is_word) in words.items()
        if c.lower() in ("sex", "pgm") or is_word.sum() > np.isfinite(numbers).sum()
    ]
    if textual:
        log.info(f"{table.name}: {examples(textual)} left out, as not expression.")
    columns = [column for column in columns if column not in textual]
    values = np.array([table.numbers(column) for column in columns])
    return Matrix(
        table.name,
        _PHENOTYPES,
        np.array(checked_features(columns, table.name), object),
        _ids(table),
        values.__getitem__,
    )


def _ids(table: Table) -> np.ndarray:
    if column := table.find("id"):
        return np.array(checked_samples(list(table.text(column)), table.name), object)
    log.info(f"{table.name} has no column id, so individuals are numbered from 1.")
    return np.array([str(number + 1) for number in range(len(table))], object)


FORMAT = Format("cross", describe, read)
PHENOTYPES = Format("traits", describe_phenotypes, read_phenotypes)
