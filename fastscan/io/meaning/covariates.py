"""Columns of a table as strata, or as the columns of a regression."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastscan.errors import InputError, examples
from fastscan.io.text.tables import Table
from fastscan.io.text.values import is_missing, looks_like_date, plain_label
from fastscan.messages import log
from fastscan.numerics.collinearity import independent_columns

MOST_LEVELS = 200
#: A number that is masked beyond a limit, as ages are over 89.
_BOUND = re.compile(r"(<=?|>=?|\u2264|\u2265)?\s*(\d+(?:\.\d+)?)\s*(\+|or older|or over)?")
_CODE_WORDS = frozenset(
    "centre center site batch plate array chip study cohort hospital clinic country region city ethnicity ethnic race "
    "ancestry population pop platform lab wave code id type".split()
)
_DATE_FORMS = (
    "ISO8601",
    *(
        order.replace("/", mark) + clock
        for order in ("%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d/%b/%Y")
        for mark in "/.-"
        for clock in ("", " %H:%M", " %H:%M:%S")
    ),
    *("%d%b%Y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"),
)


@dataclass
class Covariate:
    name: str
    values: np.ndarray  # floats, or text for categories
    missing: np.ndarray


def read_categories(table: Table, column: str) -> Covariate:
    """A column as text labels. Labels that differ only in letter case or spacing are one, as are 1 and 1.0."""
    cells = table.text(column)
    key = {cell: re.sub(r"^(-?\d+)\.0+$", r"\1", plain_label(cell)).casefold() for cell in set(cells)}
    spelling: dict[str, str] = {}
    for label, _ in sorted(Counter(cells).items(), key=lambda item: (-item[1], item[0])):
        if spelling.setdefault(key[label], label) != label:
            log.info(f"{column}: {label!r} is taken as {spelling[key[label]]!r}.")
    labels = np.array([spelling[key[cell]] for cell in cells], object)
    # "None" is a real label: of a treatment, say.
    missing = {cell: is_missing(own) and own not in ("none", "nil") for cell, own in key.items()}
    return Covariate(column, labels, np.array([missing[cell] for cell in cells], bool))


def crossed(groups: Sequence[Covariate]) -> np.ndarray:
    """One label for each combination of several columns' labels."""
    return np.array([" / ".join(labels) for labels in zip(*(group.values for group in groups), strict=True)], object)


def read_covariate(table: Table, column: str, categorical: Collection[str] = ()) -> Covariate:
    """Numbers if most cells are numbers, and then all must be; days if they are dates; otherwise categories."""
    if column in categorical:
        return read_categories(table, column)
    (values, words), cells = table.numbers_and_words(column), table.text(column)
    if words.sum() > np.count_nonzero(~np.isnan(values)):
        if 2 * sum(map(looks_like_date, cells[words])) <= words.sum():
            return read_categories(table, column)
        values = days_of(table, column)
        log.info(f"{column} holds dates, which count as days. --categorical {column} would make them labels.")
    elif words.any():
        values = _unmasked(table, column, values, words)
    if count := np.count_nonzero(values == -9):
        log.warning(
            f"{table.name}, column {column}: -9 ({count:,} times) is taken as a number. If it means missing, write NA."
        )
    return Covariate(column, values, np.isnan(values))


def _unmasked(table: Table, column: str, values: np.ndarray, words: np.ndarray) -> np.ndarray:
    """>89 is 90 among whole numbers. Any other bound stands for itself."""
    step, taken = float(np.nanmax(values % 1) == 0), dict[str, float]()
    for row in np.flatnonzero(words).tolist():
        cell = table.text(column)[row]
        if not (match := _BOUND.fullmatch(cell)):
            raise InputError(
                f"{table.place(row, column)}: {cell[:60]!r} is not a number. Correct it, or write NA; --missing names "
                "further words for that, and --categorical makes the column one of labels."
            )
        values[row] = taken[cell] = float(match[2]) + step * {">": 1, "<": -1}.get(match[1], 0)
    told = ", ".join(f"{cell} as {value:g}" for cell, value in taken.items())
    log.warning(f"{table.name}, column {column}: {words.sum():,} values are only bounds, and are taken so: {told}.")
    return values


def days_of(table: Table, column: str) -> np.ndarray:
    """Dates as days since 1970. Day and month may come in either order, if some date shows which."""
    cells = pd.Series(table.text(column)).mask(table.missing(column))
    read = [pd.to_datetime(cells, format=form, errors="coerce", utc=True) for form in _DATE_FORMS]
    best = max(read, key=pd.Series.count)
    if (wrong := (best.isna() & cells.notna()).to_numpy()).any():
        row = int(wrong.argmax())
        raise InputError(
            f"{table.place(row, column)}: {cells[row][:60]!r} is not a date like the others. Write 2020-12-31."
        )
    if any(other.count() == best.count() and not other.equals(best) for other in read):
        raise InputError(
            f"{table.name}, column {column}: dates such as {cells.dropna().iloc[0]} may have the day or the "
            "month first. "
            "Write them as 2020-12-31."
        )
    return ((best - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1)).to_numpy(float)


def design_columns(covariates: Sequence[Covariate], rows: np.ndarray) -> dict[str, np.ndarray]:
    """Named numeric columns for the samples `rows`. A category is compared with its commonest level."""
    columns = {}
    for covariate in covariates:
        values = covariate.values[rows]
        if values.dtype != object:
            _warn_if_codes(covariate.name, values)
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


def _warn_if_codes(name: str, values: np.ndarray) -> None:
    """A few whole numbers, with a name that suggests labels or with values that no count or age would have."""
    levels = np.unique(values)
    if not 3 <= len(levels) <= min(MOST_LEVELS, len(values) / 5) or (levels % 1).any():
        return
    words = re.split(r"[\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    large = len(levels) <= 40 and levels[0] > 150 and not 1850 < levels[0] <= levels[-1] < 2200
    steps = np.diff(levels)
    if _CODE_WORDS.intersection(words) or large or (len(levels) <= 12 and steps.max() >= 5 * steps.min()):
        log.warning(
            f"{name} has only the whole numbers {examples(f'{level:.0f}' for level in levels)}, which look like codes, "
            f"but is fitted as a straight line. If they are labels, give --categorical {name}; --missing names a code "
            "for unknown."
        )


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
