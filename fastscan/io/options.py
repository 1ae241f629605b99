"""The options that say how to read input files."""

import codecs
from collections.abc import Sequence
from typing import Literal

from fastscan.errors import InputError
from fastscan.options import Names, Options, Source, option

CALLS = ("deletion", "deep-deletion", "gain", "amplification")


class FileOptions(Options):
    samples_in: Literal["rows", "columns"] | None = option(
        "Where a matrix has its samples.  [default: found from the IDs]", default=None, choices=("rows", "columns")
    )
    encoding: str | None = option(
        "Encoding of text files that are not Unicode, such as cp1251.  [default: cp1252]", default=None, metavar="NAME"
    )
    decimal: Literal["point", "comma"] | None = option(
        "The decimal mark of numbers such as 1,234.  [default: found from the values]",
        default=None,
        choices=("point", "comma"),
    )
    sheet: str | None = option(
        "Sheet to read from a workbook.  [default: its only filled sheet]", default=None, metavar="NAME"
    )
    sample_labels: Source | None = option(
        "Sample IDs of a FILE::/dataset matrix: a FILE::/dataset, or a file with one a line.  [default: none]",
        default=None,
        kind="file",
    )
    feature_labels: Source | None = option(
        "Gene, marker or variant names of a FILE::/dataset matrix, likewise.  [default: numbers from 0]",
        default=None,
        kind="file",
    )

    def check(self) -> None:
        super().check()
        try:
            codecs.lookup(self.encoding or "cp1252")
        except LookupError:
            raise InputError(f"--encoding {self.encoding} is unknown. Give a name such as cp1251.") from None


class MissingOptions(FileOptions):
    max_missing: float = option(
        "Drop a gene, marker or variant that is missing in a larger share of samples.",
        default=0.1,
        kind="float",
        low=0,
        high=1,
        metavar="X",
    )


class InputOptions(MissingOptions):
    id: str | None = option(
        "Column of sample IDs in the table of samples.  [default: the one that matches best]",
        default=None,
        metavar="COL",
    )


class AlterationOptions(InputOptions):
    alterations: Source | Sequence[Source] = option(
        "Matrix, store, mutation list or cBioPortal folder. May be repeated, or a quoted glob.",
        kind="files",
        kw_only=False,
    )
    call: str = option("Which copy-number calls count as altered.", default="deletion", choices=CALLS)
    sequenced: Source | Sequence[str] | None = option(
        "All samples that were sequenced for a mutation list, in the first column.  [default: those it names]",
        default=None,
        kind="file",
    )


class CodeOptions(Options):
    codes: Names = option(
        "A cross's genotype codes, as FIRST,SECOND or FIRST,HETEROZYGOTE,SECOND.  [default: the usual ones]",
        default=(),
        kind="names",
        metavar="A,H,B",
    )

    def check(self) -> None:
        super().check()
        if len(set(self.codes)) != len(self.codes) or len(self.codes) not in (0, 2, 3):
            raise InputError(f"--codes is {','.join(self.codes)}. Give two or three different codes, such as A,H,B.")


class CrossOptions(CodeOptions, MissingOptions):
    genotypes: Source = option(
        "Marker genotypes: a matrix, a store, R/qtl or R/qtl2 files, PLINK or VCF.", kind="file", kw_only=False
    )
    map: Source | None = option(
        "Table of the markers' chromosomes and positions.  [default: those in the genotype file]",
        default=None,
        kind="file",
    )


class GenotypeOptions(FileOptions):
    field: Literal["DS", "GT"] | None = option(
        "Use dosages or hard calls.  [default: dosages where the file has them]", default=None, choices=("DS", "GT")
    )
    haploid: Literal["0/2", "0/1"] = option(
        "How haploid calls, such as men's on X, count.", default="0/2", choices=("0/2", "0/1")
    )
