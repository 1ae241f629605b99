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
_MISSING_NUMBERS, _FEW_MISSING = ("-1", "-9", "-99", "-999"), 0.5


def as_classes(
    matrix: Matrix, reader: CodeReader, codes: Sequence[str] | Mapping[str, int], lenient: bool = False
) -> Matrix:
    """The matrix with each code replaced by its class. `codes` are those of --codes, if any, or each code's class."""
    counts: Counter[float] = Counter()
    for rows in matrix.blocks():
        values = matrix.take(rows)
        counts.update(dict(zip(*np.unique(values[~np.isnan(values)], return_counts=True), strict=True)))
    found = {reader.code(value): value for value in sorted(counts, key=reader.code)}
    if not isinstance(codes, Mapping):
        codes = dict(zip(codes, (FIRST, SECOND) if len(codes) == 2 else range(len(codes)), strict=True))
    tally = {code: counts[value] for code, value in found.items()}
    classes = {reader.word(code): number for code, number in codes.items()}
    strays = [code for code in found if code not in classes] if lenient else [] if classes else _missing_codes(tally)
    if strays and 2 * sum(map(tally.__getitem__, strays)) < sum(tally.values()):
        told = examples(f"{code} ({tally.pop(code):,} times)" for code in strays)
        why = "as the file's list of codes lacks it" if lenient else "unless --codes names it"
        log.warning(f"{matrix.name}: the code {told} counts as a missing call, {why}.")
        found = {code: found[code] for code in tally}
    classes = classes or _classes_of(list(found), tally)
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

    ordered = sorted((code for code in found if classes[code] <= SECOND), key=classes.__getitem__) or [""]
    ends = np.tile(np.array([ordered[0], ordered[-1]], object), (len(matrix.features), 1))
    return dataclasses.replace(
        matrix, take=take, small=True, alleles=ends if matrix.alleles is None else matrix.alleles
    )


def _missing_codes(counts: dict[str, int]) -> list[str]:
    """Beside 0 and 1, -1 is a homozygote only if it is about as common as 1, or much commoner than 0."""
    if counts.keys() == {"-1", "0", "1"}:
        return ["-1"] if counts["-1"] < _FEW_MISSING * min(counts["0"], counts["1"]) else []
    rest = counts.keys() - set(_MISSING_NUMBERS)
    usual = len(rest) > 1 and rest <= {"0", "1", "2", "3"}
    return [code for code in _MISSING_NUMBERS if usual and code in counts]


def _classes_of(found: list[str], counts: dict[str, int]) -> dict[str, int]:
    families = [family.split() for family in _FAMILIES]
    if not {"A", "B"} <= set(found):  # C and D are partial calls only beside both; otherwise they name a strain
        families = [codes[:3] if "A" in codes else codes for codes in families] + [["B", "H", "D"], ["A", "H", "C"]]
    family = max(families, key=lambda codes: sum(counts.get(code, 0) for code in codes))
    if set(found) <= set(family) or (len(found) > 2 and set(found) & set(family)):
        return {code: index for index, code in enumerate(family)}
    return dict(zip(sorted(sorted(found, key=counts.__getitem__)[-2:]), (FIRST, SECOND), strict=False))
