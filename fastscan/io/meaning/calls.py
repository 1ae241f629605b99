"""The scale of a matrix of alterations, and its values as 0/1 calls."""

import dataclasses
import re
from collections.abc import Collection

import numpy as np

from fastscan.errors import InputError, examples
from fastscan.io.contents.matrix import Matrix
from fastscan.io.recognition.columns import is_clinical
from fastscan.messages import log

#: The values of GISTIC's scale that each --call counts.
CALLED = {"deletion": (-2, -1), "deep-deletion": (-2,), "gain": (1, 2), "amplification": (2,), "high-level": (-2, 2)}
#: So many copies of a gene are an amplification.
_AMPLIFIED = 5


def _is_level(values: np.ndarray) -> np.ndarray:
    """cBioPortal has some -1.5 and 1.5, which it takes as -2 and 2."""
    size = np.abs(values)
    return (size == 0) | (size == 1) | (size == 2) | (size == 1.5) | np.isnan(size)


def without_other_columns(matrix: Matrix, clinical: Collection[str], scale: str | None) -> Matrix:
    """Less the file's columns that hold clinical data or figures about a gene. `clinical` are known to."""
    if not len(matrix.features) or matrix.listed or matrix.scale:
        return matrix
    names, odd = (matrix.features, []) if matrix.turned else (matrix.samples, [])
    for rows in matrix.blocks() if matrix.turned else matrix.blocks()[:1]:
        values = matrix.take(rows)
        strange = ~(_is_level(values) if scale in (None, "gistic") else np.isnan(values) | (values % 1 == 0))
        odd += (strange.mean(axis=int(matrix.turned)) > 0.5).tolist()
    # Where most columns are odd, the whole matrix is on another scale, and its values are refused as they come.
    other = np.array(odd) & (2 * sum(odd) < len(odd)) & (min(len(matrix.features), len(matrix.samples)) > 2)
    if matrix.turned:
        other |= [name in clinical or is_clinical(name) for name in names]
    if not other.any() or other.all():
        return matrix
    log.warning(
        f"{matrix.name}: the columns {examples(names[other], 20)} do not hold calls, and are passed over. "
        + f"The genes are {examples(names[~other], 12)}; --genes leaves out any that is none." * matrix.turned
    )
    return (matrix.with_features if matrix.turned else matrix.with_samples)(np.flatnonzero(~other))


def on_scale(matrix: Matrix, scale: str | None, call: str) -> Matrix:
    """The matrix as 0/1 calls or on GISTIC's scale, with `scale` saying which. The argument is --scale."""
    if matrix.scale is not None or matrix.listed:
        return matrix if matrix.scale else dataclasses.replace(matrix, scale=_listed_scale(matrix))
    negative = zeros = gaps = twos = higher = 0
    for rows in matrix.blocks():
        values = matrix.take(rows)
        negative, zeros, gaps = (
            negative + (values < 0).sum(),
            zeros + (values == 0).sum(),
            gaps + np.isnan(values).sum(),
        )
        twos, higher = twos + (values >= 2).sum(), higher + (values > 2).sum()
        if negative and zeros:
            break
    if gaps and not zeros and scale != "copies" and (negative or not twos):
        log.warning(f"{matrix.name} has no 0 anywhere, so its {gaps:,} empty or missing cells count as unaltered.")
        filled = matrix.take
        matrix = dataclasses.replace(matrix, take=lambda rows: np.nan_to_num(filled(rows)))
    named = "cytoband" in matrix.annotations or re.search(
        "cna|copy number|gistic", f"{matrix.name} {matrix.format}", re.I
    )
    if (
        negative
        or (scale == "gistic")
        or (twos and not scale and not higher and twos < zeros and (named or 2 in CALLED[call]))
    ):
        return dataclasses.replace(matrix, scale="gistic")
    if scale == "copies" and twos:
        log.info(f"{matrix.name}: 0 copies are a deep deletion, 1 a loss, 3 a gain and {_AMPLIFIED} an amplification.")
        steps = matrix.take
        return dataclasses.replace(matrix, scale="gistic", take=lambda rows: _levels_of_copies(steps(rows)))
    if scale == "counts":
        counts = matrix.take
        return dataclasses.replace(matrix, scale="calls", take=lambda rows: np.minimum(counts(rows), 1))
    return dataclasses.replace(matrix, scale="calls")


def _listed_scale(matrix: Matrix) -> str:
    """A store of a list does not say whether that was of mutations or of changes in copy number."""
    return "gistic" if any((np.abs(matrix.take(rows) - 0.5) > 1).any() for rows in matrix.blocks()) else "calls"


def _levels_of_copies(copies: np.ndarray) -> np.ndarray:
    whole = np.rint(copies)
    return np.where(whole >= _AMPLIFIED, 2, np.minimum(whole - 2, 1))


def called(matrix: Matrix, call: str) -> Matrix:
    """0/1 calls from either scale. A value that is not on it is refused when its row is taken."""

    def take(rows: np.ndarray) -> np.ndarray:
        values = matrix.take(rows)
        gaps = np.isnan(values)
        if matrix.scale == "calls":
            _require_values(matrix, rows, values, (values == 0) | (values == 1) | gaps)
            return values
        levels = np.rint(values)
        if not ((np.abs(values) <= 2) & (values == levels) | gaps).all():
            _require_values(matrix, rows, values, _is_level(values))
        calls = ((levels == CALLED[call][0]) | (levels == CALLED[call][-1])).astype(np.float32)
        calls[gaps] = np.nan
        return calls

    return dataclasses.replace(matrix, take=take, small=True)


def _require_values(matrix: Matrix, rows: np.ndarray, values: np.ndarray, allowed: np.ndarray) -> None:
    if not allowed.all():
        row, column = np.argwhere(~allowed)[0]
        raise InputError(
            f"{matrix.name}, gene {matrix.features[rows[row]]}, sample {matrix.samples[column]}: "
            f"{values[row, column]:g} is not a call. Give 0/1 calls, or thresholded copy number from -2 to 2. If no "
            "value is negative, say what they are: --scale counts (of mutations), copies (2 is normal) or gistic."
        )
