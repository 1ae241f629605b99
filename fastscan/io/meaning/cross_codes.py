"""The genotype codes of a cross, as classes."""

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from fastscan.errors import InputError, examples
from fastscan.io.contents.matrix import Matrix
from fastscan.io.text.codes import CodeReader
from fastscan.messages import log

FIRST, HETEROZYGOUS, SECOND, NOT_SECOND, NOT_FIRST = range(5)
#: The usual sets of codes, each in the order of the classes above. Stores hold the second, which is R/qtl's.
_FAMILIES = ("0 1 2", "1 2 3 4 5", "-1 0 1", "A H B D C", "AA AB BB", "0/0 0/1 1/1")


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
