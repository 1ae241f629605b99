"""PLINK's text files: .ped with its .map, and .tped with its .tfam."""

from collections.abc import Iterator

import numpy as np

from fastscan.errors import InputError
from fastscan.io.contents.dosages import HeldGenotypes
from fastscan.io.contents.letters import Spelled, counted_alleles
from fastscan.io.formats.plink1 import read_fam
from fastscan.io.recognition.description import Description, Format, by_suffix
from fastscan.io.text.lines import read_lines

#: With its options 01 and 12, PLINK marks a missing allele by something other than 0.
_MISSING, _OTHER_MISSING = ("0", ".", "N"), (".", "N", "9")


def read(found: Description) -> HeldGenotypes:
    file = found.look.path
    stem, _, suffix = file.rpartition(".")
    samples, men = read_fam(f"{stem}.tfam" if suffix == "tped" else file)
    rows = list(_by_variant(file, len(samples)) if suffix == "tped" else _by_person(file, f"{stem}.map"))
    letters = {letter for *_, pairs in rows[:100] for letter in np.unique(pairs).tolist()}
    zero_counts = "1" in letters and letters <= {"0", "1", *_OTHER_MISSING}
    variants, dosages = counted_alleles(rows, _OTHER_MISSING if zero_counts else _MISSING, file)
    return HeldGenotypes(file, found.format, samples, variants, dosages, men)


def _by_variant(file: str, samples: int) -> Iterator[Spelled]:
    for number, line in read_lines(file):
        if cells := line.split():
            yield (cells[0], "".join(cells[3:4]), "".join(cells[1:2])), (), _pairs(cells[4:], samples, file, number)


def _by_person(file: str, map_file: str) -> Iterator[Spelled]:
    places = [cells for _, line in read_lines(map_file) if (cells := line.split())]
    if any(len(cells) not in (3, 4) for cells in places):
        raise InputError(f"{map_file}: a line needs a chromosome, an ID, perhaps centimorgans, and a position.")
    people = [_pairs(line.split()[6:], len(places), file, number) for number, line in read_lines(file) if line.strip()]
    for cells, pairs in zip(places, np.stack(people, axis=1), strict=True):
        yield (cells[0], cells[-1], cells[1]), (), pairs


def _pairs(cells: list[str], count: int, file: str, line: int) -> np.ndarray:
    alleles = list("".join(cells)) if len(cells) == count else cells  # a pair may be written as one word
    if len(alleles) != 2 * count:
        raise InputError(
            f"{file}, line {line}: {len(alleles):,} alleles, where {2 * count:,} are due. The file may be cut off, or "
            "its companion from another set: copy them again."
        )
    return np.array(alleles).reshape(count, 2)


FORMAT = Format("genotypes", by_suffix("PLINK text", ".ped", ".tped"), read)
