"""PLINK's tables of allele counts: .raw with a row for each person, and .traw with one for each variant."""

import re

import numpy as np

from fastscan.errors import InputError
from fastscan.io.contents.dosages import HeldGenotypes, stacked
from fastscan.io.contents.genotypes import sample_ids
from fastscan.io.contents.variants import Variants
from fastscan.io.recognition.description import Description, Format
from fastscan.io.recognition.look import Look
from fastscan.io.text.values import NumberReader
from fastscan.messages import log

_BY_PERSON, _BY_VARIANT = "PLINK .raw", "PLINK .traw"
_LEADING = {_BY_PERSON: "FID IID PAT MAT SEX PHENOTYPE".split(), _BY_VARIANT: "CHR SNP (C)M POS COUNTED ALT".split()}
#: The variant, the counted allele, and perhaps the other one.
_TITLE = re.compile(r"(.+)_([^_]*?)(?:\(/(.+)\))?")


def describe(look: Look) -> Description | None:
    header = look.rows.header if look.has_rows else []
    for name, leading in _LEADING.items():
        titled = name == _BY_VARIANT or all(map(_TITLE.fullmatch, header[6:]))
        if header[:6] == leading and len(header) > 6 and titled:
            layout = f"a row for each {'person' if name == _BY_PERSON else 'variant'}"
            return Description(look, name, "likely", f"its header starts with {' '.join(leading)}", layout)
    return None


def read(found: Description) -> HeldGenotypes:
    rows, leading, numbers = found.look.rows, list[list[str]](), NumberReader("point")

    def counts(line: int, cells: list[str]) -> np.ndarray:
        leading.append([cell.strip() for cell in cells[:6]])
        try:
            return np.fromiter(map(numbers.__getitem__, cells[6:]), np.float32)
        except KeyError as error:
            raise InputError(f"{rows.name}, line {line}: {error} is not a number. Correct it, or write NA.") from None

    values = stacked((counts(*row) for row in rows), rows.name)
    labels = np.array(leading, object).T
    if found.format == _BY_VARIANT:
        variants, samples = (
            Variants.biallelic(0, *labels[[0, 3, 1, 5, 4]]),
            sample_ids(rows.header[6:], None, rows.name),
        )
        return HeldGenotypes(rows.name, found.format, samples, variants, values)
    titles = np.array([title.groups(".") for title in map(_TITLE.fullmatch, rows.header[6:]) if title], object)
    if not (additive := titles[:, 1] != "HET").all():
        log.info(f"{rows.name}: {(~additive).sum():,} columns of dominance (_HET) are passed over.")
    names, effect, other = titles[additive].T
    variants = Variants.biallelic(0, ["0"] * len(names), ["0"] * len(names), names, other, effect)
    samples = sample_ids(list(labels[1]), list(labels[0]), rows.name)
    return HeldGenotypes(rows.name, found.format, samples, variants, np.ascontiguousarray(values.T[additive]))


FORMAT = Format("genotypes", describe, read)
