"""Each tumour's burden of alterations, and the classes of burden within which genes are shuffled."""

import numpy as np

from fastscan.errors import InputError
from fastscan.io.contents.alterations import Alterations
from fastscan.io.meaning.covariates import Covariate, read_covariate
from fastscan.io.text.tables import Table
from fastscan.messages import log
from fastscan.numerics import bits

#: Commoner genes do not count, so that the drivers under test do not define the burden.
_RARE = 0.05
_CLASS_RATIO = 1.5
#: A count is too low under this median, or if it leaves out more than this share of all alterations.
_LOW_MEDIAN, _MOST_LEFT_OUT = 10, 0.8
#: What a count misses of the true burden makes genes co-occur, so that direction needs a higher one.
_LOW_FOR_CO_OCCURRENCE = 25
#: Burden varies widely if its ninth decile is so many times its first.
_WIDE = 5
#: A column is too coarse if one class holds more than this share of the patients.
_CROWDED = 0.4
_COLUMN = "Give --burden-column with each tumour's count of mutations, or of altered genes, from a wider assay."
UNSOUND = "it is too low or too coarse here to be allowed for well, so give --burden-column from a wider assay"
#: What is wrong without burden, for exclusivity and for co-occurrence.
UNUSED = (
    "tumours differ widely in burden, which hides exclusivity",
    "burden was not allowed for, and it makes unrelated genes co-occur",
)


def counted_burden(alterations: Alterations, max_missing: float) -> np.ndarray:
    """Genes that many patients lack a call for would measure the assay, and do not count."""
    patients = len(alterations.samples)
    assayed = bits.count(alterations.missing) <= max_missing * patients
    rare = bits.count(alterations.altered) < _RARE * patients
    return bits.column_counts(alterations.altered[assayed & rare], patients)


def read_burden(table: Table, column: str) -> Covariate:
    burden = read_covariate(table, column)
    faulty = ~burden.missing if burden.values.dtype == object else (burden.values < 0) | np.isinf(burden.values)
    if faulty.any():
        row = int(faulty.argmax())
        raise InputError(
            f"{table.place(row, column)}: {table.text(column)[row][:60]!r} is no burden. --burden-column needs "
            "numbers from 0 up, or NA. Give a column of labels to --strata."
        )
    if burden.values.dtype != object and 0 < np.nanmax(burden.values, initial=0) <= 1:
        log.info(f"{column} is at most 1, so it is taken as a share, and counted in thousandths.")
        burden.values = 1000 * burden.values
    return burden


def classes_of(burden: np.ndarray) -> np.ndarray:
    return np.asarray(np.floor(np.log1p(burden) / np.log(_CLASS_RATIO) + 1e-9), np.int64)


def check_counted(burden: np.ndarray, alterations: Alterations, *, co_occurring: bool) -> bool:
    """Whether the count can stand for burden."""
    median, left_out = np.median(burden), 1 - burden.sum() / max(bits.count(alterations.altered).sum(), 1)
    least = _LOW_FOR_CO_OCCURRENCE if co_occurring else _LOW_MEDIAN
    if median < least:
        log.warning(
            f"The median burden in rare genes is {median:g}, which is too low to estimate it well. "
            f"Exclusivity may then be found twice too often, and co-occurrence many times too often. "
            f"{_COLUMN}"
        )
    elif left_out > _MOST_LEFT_OUT:
        log.warning(
            f"Burden counts only genes altered in under {_RARE:.0%} of patients, and so misses {left_out:.0%} of the "
            f"alterations here. It allows for little. {_COLUMN}"
        )
    return bool(median >= least and left_out <= _MOST_LEFT_OUT)


def check_column(burden: np.ndarray, column: str) -> bool:
    if (share := np.bincount(classes_of(burden)).max() / len(burden)) > _CROWDED:
        log.warning(
            f"{share:.0%} of patients fall in one class of {column}, so the classes allow for little burden. "
            "--burden-column needs a count, not its logarithm or a rounded rate."
        )
    return bool(share <= _CROWDED)


def varies_widely(burden: np.ndarray) -> bool:
    low, high = np.quantile(burden, [0.1, 0.9])
    return bool(high + 1 >= _WIDE * (low + 1) and high >= _LOW_MEDIAN)


def check_unused(burden: np.ndarray, *, co_occurring: bool) -> None:
    if co_occurring:
        log.warning(
            "Without --burden, most co-occurrence is false: a tumour with many alterations tends to have any two "
            "genes altered, related or not. Give --burden or --burden-column."
        )
    elif varies_widely(burden):
        low, high = np.quantile(burden, [0.1, 0.9])
        log.warning(
            f"Burden varies widely: a tenth of tumours have at most {low:,.0f} alterations in rare genes, and a tenth "
            f"at least {high:,.0f}. That hides exclusivity. --burden allows for it."
        )
