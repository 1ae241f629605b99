"""HapMap text, as TASSEL and GAPIT use it: eleven columns, and then each line's bases."""

from collections.abc import Iterator

import numpy as np

from fastscan.errors import InputError
from fastscan.io.contents.dosages import HeldGenotypes
from fastscan.io.contents.genotypes import sample_ids
from fastscan.io.contents.letters import Spelled, counted_alleles
from fastscan.io.recognition.description import Description, Format
from fastscan.io.recognition.look import Look
from fastscan.io.text.rows import Rows
from fastscan.io.text.values import folded

_LEADING = 11
#: One letter for both alleles: IUPAC's, and TASSEL's 0 for an insertion beside a deletion.
_ONE_LETTER = dict(zip("RYSWKM0", ("AG", "CT", "CG", "AT", "GT", "AC", "+-"), strict=True))


def describe(look: Look) -> Description | None:
    names = list(map(folded, look.rows.header[: _LEADING + 1])) if look.has_rows else []
    if len(names) <= _LEADING or names[1:5] != ["alleles", "chrom", "pos", "strand"]:
        return None
    return Description(look, "HapMap", "likely", "its header has alleles, chrom, pos and strand", "a row for each SNP")


def read(found: Description) -> HeldGenotypes:
    rows = found.look.rows
    variants, dosages = counted_alleles(_spelled(rows), ("N",), rows.name)
    return HeldGenotypes(
        rows.name, found.format, sample_ids(rows.header[_LEADING:], None, rows.name), variants, dosages
    )


def _spelled(rows: Rows) -> Iterator[Spelled]:
    for line, cells in rows:
        listed, pairs = [own for own in cells[1].upper().split("/") if own not in ("N", "NA", "")], {}
        for cell in set(cells[_LEADING:]):
            bases = cell.strip().upper().replace("/", "")
            bases = "N" if bases in ("", "NA", "00", "XX", "X") else bases if "-" in listed else bases.replace("-", "N")
            pairs[cell] = list(_ONE_LETTER.get(bases, bases * 2) if len(bases) == 1 else bases)
            if len(pairs[cell]) != 2:
                raise InputError(
                    f"{rows.name}, line {line}: {cell[:60]!r} is not a pair of bases. Write NN if unknown."
                )
        yield (cells[2], cells[3], cells[0]), listed, np.array([pairs[cell] for cell in cells[_LEADING:]])


FORMAT = Format("genotypes", describe, read)
