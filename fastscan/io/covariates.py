"""Columns of a table as strata, or as the columns of a regression."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastscan.errors import InputError
from fastscan.io.tables import Table
from fastscan.messages import log
from fastscan.numerics.collinearity import independent_columns

MOST_LEVELS = 200


@dataclass
class Covariate:
    name: str
    values: np.ndarray  # floats, or text for categories
    missing: np.ndarray


def read_categories(table: Table, column: str) -> Covariate:
    """A column as text labels. Labels that differ only in letter case are one."""
    cells = table.text(column)
    spelling: dict[str, str] = {}
    for label, _ in sorted(Counter(cells).items(), key=lambda item: (-item[1], item[0])):
        if spelling.setdefault(label.casefold(), label) != label:
            log.info(f"{column}: {label!r} is taken as {spelling[label.casefold()]!r}.")
    labels = np.array([spelling[cell.casefold()] for cell in cells], object)
    real = np.array([cell.casefold() in ("none", "nil") for cell in cells], bool)  # as a treatment, say
    return Covariate(column, labels, table.missing(column) & ~real)


def read_covariate(table: Table, column: str) -> Covariate:
    """Numbers if most cells are numbers, and then all must be; otherwise categories."""
    values, words = table.numbers_and_words(column)
    if words.sum() > np.count_nonzero(~np.isnan(values)):
        return read_categories(table, column)
    values = table.numbers(column)
    if count := np.count_nonzero(values == -9):
        log.warning(
            f"{table.name}, column {column}: -9 ({count:,} times) is taken as a number. If it means missing, write NA."
        )
    return Covariate(column, values, np.isnan(values))


def design_columns(covariates: Sequence[Covariate], rows: np.ndarray) -> dict[str, np.ndarray]:
    """Named numeric columns for the samples `rows`. A category is compared with its commonest level."""
    columns = {}
    for covariate in covariates:
        values = covariate.values[rows]
        if values.dtype != object:
            columns[covariate.name] = values
            continue
        levels, counts = np.unique(values, return_counts=True)
        if len(levels) > MOST_LEVELS:
            raise InputError(
                f"The covariate {covariate.name} has {len(levels):,} different words, such as {levels[0]!r}; the "
                f"limit is {MOST_LEVELS}. Group them, or leave it out."
            )
        reference = levels[counts.argmax()]
        log.info(f"{covariate.name}: {len(levels)} categories; the reference level is {reference}.")
        if len(levels) == 1:
            columns[covariate.name] = np.zeros(len(values))
        columns |= {
            f"{covariate.name}={level}": (values == level).astype(float) for level in levels if level != reference
        }
    return columns


def standardised(columns: dict[str, np.ndarray], groups: np.ndarray) -> tuple[list[str], np.ndarray]:
    """Names and matrix of the columns, centred within `groups` and scaled. Redundant ones are dropped and named."""
    names = np.array(list(columns), object)
    matrix = np.zeros((len(groups), len(columns)))
    for index, values in enumerate(columns.values()):
        centred = values - (np.bincount(groups, values) / np.maximum(np.bincount(groups), 1))[groups]
        if centred.std() > 1e-10 * np.abs(values).max():
            matrix[:, index] = centred / centred.std()
    kept = independent_columns(matrix, 1e-6)
    if not kept.all():
        log.warning(
            f"Dropped from the model: {', '.join(names[~kept])}. Each is constant, or collinear with the strata or "
            "the covariates before it, among the samples analysed."
        )
    return list(names[kept]), matrix[:, kept]
