"""The genotype codes of a cross, as classes."""

import dataclasses
from collections import Counter
from collections.abc import Sequence

import numpy as np

from fastscan.errors import InputError, examples
from fastscan.io.matrix import Matrix
from fastscan.io.values import NumberReader
from fastscan.messages import log

FIRST, HETEROZYGOUS, SECOND, NOT_SECOND, NOT_FIRST = range(5)
#: The usual sets of codes, each in the order of the classes above. Stores hold the second, which is R/qtl's.
_FAMILIES = ("0 1 2", "1 2 3 4 5", "-1 0 1", "A H B D C", "AA AB BB", "0/0 0/1 1/1")
_SYNONYMS = {"BA": "AB", "1/0": "0/1"}
#: Words are read as numbers from here on, which no file uses for a genotype.
_FIRST_WORD = 64


class CodeReader(NumberReader):
    """Reads a number as itself, and any other word as its place in `words`."""

    def __init__(self) -> None:
        super().__init__("point")
        self.words: list[str] = []

    def __missing__(self, cell: str) -> float:
        try:
            return super().__missing__(cell)
        except KeyError:
            word = _SYNONYMS.get(cell.strip().upper(), cell.strip().upper())
            if word not in self.words:
                self.words.append(word)
            self[cell] = _FIRST_WORD + self.words.index(word)
            return self[cell]

    def code(self, value: float) -> str:
        return self.words[int(value) - _FIRST_WORD] if value - _FIRST_WORD in range(len(self.words)) else f"{value:g}"


def as_classes(matrix: Matrix, reader: CodeReader, codes: Sequence[str]) -> Matrix:
    """The matrix with each code replaced by its class. `codes` are those of --codes, if any."""
    counts: Counter[float] = Counter()
    for rows in matrix.blocks():
        values = matrix.take(rows)
        counts.update(dict(zip(*np.unique(values[~np.isnan(values)], return_counts=True), strict=True)))
    found = {reader.code(value): value for value in sorted(counts, key=reader.code)}
    classes = _classes_of(
        list(found), [code.upper() for code in codes], {code: counts[value] for code, value in found.items()}
    )
    tabulated = examples((f"{code} ({counts[value]:,})" for code, value in found.items()), 8)
    if unknown := [code for code in found if code not in classes]:
        row, column = np.argwhere(matrix.values() == found[unknown[0]])[0]
        raise InputError(
            f"{matrix.name}, marker {matrix.features[row]}, sample {matrix.samples[column]}: unknown genotype code "
            f"{unknown[0]!r}. The codes are {tabulated}. Correct it, write NA, or name the codes with --codes A,H,B."
        )
    log.info(
        f"{matrix.name}: genotype codes {tabulated}; by allele order, "
        f"{' < '.join(sorted(found, key=classes.__getitem__))}."
    )

    def take(rows: np.ndarray) -> np.ndarray:
        values = matrix.take(rows)
        result = np.full(values.shape, np.nan, np.float32)
        for code, value in found.items():
            result[values == value] = classes[code]
        return result

    return dataclasses.replace(matrix, take=take, small=True)


def _classes_of(found: list[str], given: list[str], counts: dict[str, int]) -> dict[str, int]:
    if given:
        return dict(zip(given, (FIRST, SECOND) if len(given) == 2 else range(len(given)), strict=True))
    families = [family.split() for family in _FAMILIES]
    if not {"A", "B"} <= set(found):  # C and D are partial calls only beside both; otherwise they name a strain
        families = [codes[:3] if "A" in codes else codes for codes in families] + [["B", "H", "D"], ["A", "H", "C"]]
    family = max(families, key=lambda codes: sum(counts.get(code, 0) for code in codes))
    if set(found) <= set(family) or (len(found) > 2 and set(found) & set(family)):
        return {code: index for index, code in enumerate(family)}
    return dict(zip(sorted(sorted(found, key=counts.__getitem__)[-2:]), (FIRST, SECOND), strict=False))
