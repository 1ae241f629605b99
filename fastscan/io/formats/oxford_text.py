"""Oxford's text files, each with its .sample: .gen has three probabilities for each person, and .haps two alleles."""

import os
import re
from collections.abc import Iterator

import numpy as np

from fastscan.errors import InputError
from fastscan.io.contents.dosages import HeldGenotypes, stacked
from fastscan.io.contents.variants import Variants
from fastscan.io.formats.oxford_samples import read_samples
from fastscan.io.recognition.description import Description, Format, by_suffix
from fastscan.io.text.lines import read_lines


def read(found: Description) -> HeldGenotypes:
    file, labels = found.look.path, list[list[str]]()
    stem, _, suffix = file.removesuffix(".gz").rpartition(".")
    (samples, men), width = read_samples(stem, found.look.reading), 3 if suffix.lower() == "gen" else 2
    legend = _legend(f"{stem}.legend") if width == 2 else iter(())

    def dosages(number: int, cells: list[str]) -> np.ndarray:
        cells = [*next(legend, ()), *cells] if len(cells) == width * len(samples) else cells
        if (start := len(cells) - width * len(samples)) not in (5, 6):
            raise InputError(
                f"{file}, line {number}: {len(cells):,} values do not fit {len(samples):,} samples. The file may be "
                "cut off, or its .sample from another set: copy them again."
            )
        name, position, first, second = cells[start - 4 : start]
        # Of five columns, the first may be another ID, or IMPUTE2's ---.
        known = start == 6 or re.fullmatch(r"(chr)?(\d\d?|X|Y|XY|MT?|PAR\d)", cells[0], re.IGNORECASE)
        labels.append([cells[0] if known else "0", position, name, first, second])
        try:
            return _of_chances(cells[start:]) if width == 3 else _of_haplotypes(cells[start:])
        except ValueError as error:
            raise InputError(f"{file}, line {number}: {error}. Correct it.") from None

    values = stacked((dosages(number, line.split()) for number, line in read_lines(file) if line.strip()), file)
    return HeldGenotypes(file, found.format, samples, Variants.biallelic(0, *np.array(labels, object).T), values, men)


def _of_chances(cells: list[str]) -> np.ndarray:
    chances = np.array(cells, float).reshape(-1, 3)
    with np.errstate(invalid="ignore"):
        return chances @ [0, 1, 2] / chances.sum(axis=1)


def _of_haplotypes(cells: list[str]) -> np.ndarray:
    """A haploid sample's second allele is a dash."""
    pairs = np.array(cells).reshape(-1, 2)
    pairs = np.where(pairs == "-", pairs[:, :1], pairs)
    return np.where(np.isin(pairs, ("?", "NA", "-")), "nan", pairs).astype(float).sum(axis=1)


def _legend(file: str) -> Iterator[list[str]]:
    for number, line in read_lines(file) if os.path.exists(file) else ():
        if number > 1:
            yield ["---", *line.split()[:4]]


FORMAT = Format("genotypes", by_suffix("Oxford text", ".gen", ".gen.gz", ".haps", ".haps.gz"), read)
