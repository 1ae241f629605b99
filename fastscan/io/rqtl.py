"""Crosses in R/qtl's four comma-separated layouts, and in R/qtl2's control files."""

import dataclasses
import os
import posixpath
import zipfile
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import yaml

from fastscan.errors import InputError, examples
from fastscan.io.cross_codes import FIRST, SECOND, CodeReader, as_classes
from fastscan.io.files import archive_members, name_of, reading, split_member
from fastscan.io.lines import read_lines
from fastscan.io.matrix import Matrix, checked_features, checked_samples, joined
from fastscan.io.options import FileOptions
from fastscan.io.plain_matrix import read_plain_matrix
from fastscan.io.positions import read_map
from fastscan.io.rows import Rows
from fastscan.io.tables import Table, table_of
from fastscan.io.values import NumberReader
from fastscan.messages import log

_CONTROL_SUFFIXES = (".yaml", ".yml", ".json")
_TWO_CLASS_CROSSES = ("bc", "riself", "risib", "dh", "haploid")


def layout_of(rows: Rows) -> str | None:
    """ "csv" or "csvr" (rotated) if the file has a line of chromosomes that is blank for ids and phenotypes."""
    second = rows.first or [""]
    if not second[0].strip() and second[-1].strip():
        return "csv"
    return "csvr" if len(rows.header) > 2 and rows.header[0] and not rows.header[1] else None


def read_rqtl(rows: Rows, layout: str, options: FileOptions, codes: Sequence[str]) -> tuple[Matrix, Table]:
    """The genotypes, and the columns of phenotypes and IDs."""
    table = table_of(rows, options)
    grid = np.vstack([np.array(table.header, object), table.cells])
    grid = grid.T if layout == "csvr" else grid
    is_marker = grid[1] != ""
    start = 3 if len(grid) > 2 and not any(grid[2, ~is_marker]) else 2
    if len(grid) == start or not is_marker.any():
        raise InputError(
            f"{table.name} looks like an R/qtl file, but lacks individuals or markers. Check that it is whole."
        )
    lines = np.arange(start, len(grid)) + 1
    phenotypes = Table(table.name, list(grid[0, ~is_marker]), grid[start:, ~is_marker], lines, options.decimal)
    places = Table(table.name, ["position"], grid[2, is_marker][:, None], np.full(is_marker.sum(), 3), "point")
    positions = places.numbers("position") if start == 3 else np.arange(is_marker.sum())
    reader = CodeReader(codes)
    values = np.array([[reader[cell] for cell in marker] for marker in grid[start:, is_marker].T])
    matrix = Matrix(
        table.name,
        f"R/qtl {layout}",
        np.array(checked_features(list(grid[0, is_marker]), table.name), object),
        _ids(phenotypes),
        values.__getitem__,
        {"chromosome": grid[1, is_marker], "position": np.array([f"{at:.12g}" for at in positions], object)},
    )
    return as_classes(matrix, reader, codes), phenotypes


def read_phenotypes(rows: Rows, options: FileOptions) -> Table:
    """R/qtl's separate phenotype file, either way round."""
    table = table_of(rows, options)
    if table.find("id"):
        return table
    grid = np.vstack([np.array(table.header, object), table.cells]).T
    return Table(table.name, list(grid[0]), grid[1:], np.arange(1, len(grid)) + 1, options.decimal)


def phenotype_matrix(table: Table) -> Matrix:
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
        "R/qtl phenotypes",
        np.array(checked_features(columns, table.name), object),
        _ids(table),
        values.__getitem__,
    )


def _ids(table: Table) -> np.ndarray:
    if column := table.find("id"):
        return np.array(checked_samples(list(table.text(column)), table.name), object)
    log.info(f"{table.name} has no column id, so individuals are numbered from 1.")
    return np.array([str(number + 1) for number in range(len(table))], object)


def control_file(source: Any) -> str | None:
    """The R/qtl2 control file that `source` is, or holds."""
    name = name_of(source)
    if name.lower().endswith(_CONTROL_SUFFIXES):
        return name
    if not name.lower().endswith(".zip") or not os.path.isfile(name):
        return None
    with reading(name), zipfile.ZipFile(name) as archive:
        members = [member for member in archive_members(archive) if member.lower().endswith(_CONTROL_SUFFIXES)]
    return f"{name}::{members[0]}" if len(members) == 1 and not members[0].endswith("zarr.json") else None


class Control:
    def __init__(self, file: str, options: FileOptions) -> None:
        self._file, self._options = file, options
        try:
            self._entries = yaml.safe_load(
                "\n".join(line.expandtabs() for _, line in read_lines(file, options.encoding))
            )
        except yaml.YAMLError as error:
            raise InputError(f"{file} is not YAML or JSON: {' '.join(str(error).split())}. Correct it.") from None
        if not isinstance(self._entries, dict) or "geno" not in self._entries:
            raise InputError(f"{file} has no entry geno. Give an R/qtl2 control file.")

    def genotypes(self) -> Matrix:
        if "founder_geno" in self._entries:
            raise InputError(
                f"{self._file} is a cross of many founders, and the scan takes two. Give two-class markers."
            )
        coding = self._entries.get("genotypes") or {"A": 1, "H": 2, "B": 3}
        if not isinstance(coding, dict) or not set(coding.values()) <= {1, 2, 3, 4, 5}:
            raise InputError(
                f"{self._file}: the entry genotypes must map each code to a number from 1 to 5. Correct it."
            )
        # With two classes, 2 is the second, be it a heterozygote; any higher number is an unknown code.
        two_classes = self._entries.get("crosstype") in _TWO_CLASS_CROSSES
        class_of = {1: FIRST, 2: SECOND} if two_classes else {number: number - 1 for number in range(1, 6)}
        classes = {str(code): class_of[number] for code, number in coding.items() if number in class_of}
        reader = CodeReader(classes)
        matrix = as_classes(joined(self._matrices("geno", reader)), reader, classes)
        maps = [read_map(path, self._options) for path in self._paths("gmap") or self._paths("pmap")]
        if maps:
            places = pd.concat(pd.DataFrame(annotations, names) for names, annotations in maps)
            places = places[~places.index.duplicated()].reindex(matrix.features).fillna("")
            matrix = dataclasses.replace(
                matrix, annotations={label: places[label].to_numpy(object) for label in places}
            )
        return dataclasses.replace(matrix, name=self._file, format=f"R/qtl2 {self._entries.get('crosstype')}")

    def phenotypes(self) -> Matrix:
        if not self._paths("pheno"):
            raise InputError(f"{self._file} has no entry pheno. Give the expression matrix as --expression.")
        return joined(self._matrices("pheno", NumberReader(self._options.decimal)))

    def _matrices(self, key: str, reader: NumberReader) -> list[Matrix]:
        reader.mark_missing(map(str, np.array(self._entries.get("na.strings", []), object).ravel()))
        options = dataclasses.replace(
            self._options, samples_in="columns" if self._entries.get(f"{key}_transposed") else "rows"
        )
        return [read_plain_matrix(Rows(path, options), options, (), cells=reader) for path in self._paths(key)]

    def _paths(self, key: str) -> list[str]:
        archive, member = split_member(self._file)
        names = map(str, np.atleast_1d(self._entries.get(key) or []))
        if member:
            return [
                f"{archive}::{posixpath.normpath(posixpath.join(posixpath.dirname(member), name))}" for name in names
            ]
        return [os.path.join(os.path.dirname(archive), name) for name in names]
