"""The genotype codes of a cross, as classes."""

import dataclasses
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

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
    """Reads a number as itself, and any other word as its place in `words`.

    Letter case and order count only where they tell the declared `codes` apart, as in AA, Aa and aa.
    """

    def __init__(self, codes: Collection[str] = ()) -> None:
        super().__init__("point")
        self.words: list[str] = []
        #: How each word was written.
        self.spellings: dict[str, set[str]] = {}
        self._exact = len(set(map(_usual, codes))) < len(set(codes))

    def word(self, cell: str) -> str:
        return cell.strip() if self._exact else _usual(cell)

    def __missing__(self, cell: str) -> float:
        try:
            return super().__missing__(cell)
        except KeyError:
            word = self.word(cell)
            self.spellings.setdefault(word, set()).add(cell.strip())
            if word not in self.words:
                self.words.append(word)
            self[cell] = _FIRST_WORD + self.words.index(word)
            return self[cell]

    def code(self, value: float) -> str:
        return self.words[int(value) - _FIRST_WORD] if value - _FIRST_WORD in range(len(self.words)) else f"{value:g}"


def _usual(cell: str) -> str:
    return _SYNONYMS.get(cell.strip().upper(), cell.strip().upper())


def as_classes(matrix: Matrix, reader: CodeReader, codes: Sequence[str] | Mapping[str, int]) -> Matrix:
    """The matrix with each code replaced by its class. `codes` are those of --codes, if any, or each code's class."""
    counts: Counter[float] = Counter()
    for rows in matrix.blocks():
        values = matrix.take(rows)
        counts.update(dict(zip(*np.unique(values[~np.isnan(values)], return_counts=True), strict=True)))
    found = {reader.code(value): value for value in sorted(counts, key=reader.code)}
    if not isinstance(codes, Mapping):
        codes = dict(zip(codes, (FIRST, SECOND) if len(codes) == 2 else range(len(codes)), strict=True))
    classes = {reader.word(code): number for code, number in codes.items()} or _classes_of(
        list(found), {code: counts[value] for code, value in found.items()}
    )
    for spellings in reader.spellings.values():
        if len({text.upper() for text in spellings}) < len(spellings):
            log.warning(
                f"{matrix.name}: {' and '.join(sorted(spellings))} are read as one genotype code. If they are "
                "different genotypes, name all codes with --codes."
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


def _classes_of(found: list[str], counts: dict[str, int]) -> dict[str, int]:
    families = [family.split() for family in _FAMILIES]
    if not {"A", "B"} <= set(found):  # C and D are partial calls only beside both; otherwise they name a strain
        families = [codes[:3] if "A" in codes else codes for codes in families] + [["B", "H", "D"], ["A", "H", "C"]]
    family = max(families, key=lambda codes: sum(counts.get(code, 0) for code in codes))
    if set(found) <= set(family) or (len(found) > 2 and set(found) & set(family)):
        return {code: index for index, code in enumerate(family)}
    return dict(zip(sorted(sorted(found, key=counts.__getitem__)[-2:]), (FIRST, SECOND), strict=False))
