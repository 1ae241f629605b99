"""The options that say how to read input files."""

import codecs
from collections.abc import Sequence
from typing import Any, Literal

from fastscan.errors import InputError
from fastscan.io.settings import Adjusting, Calling, Counting, Selection
from fastscan.io.text.settings import Axes, Reading, Text
from fastscan.options import Names, Options, Source, option

CALLS = ("deletion", "deep-deletion", "gain", "amplification", "high-level")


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

    def reading(self) -> Reading:
        return Reading(
            Text(self.encoding, self.decimal, self.sheet),
            Axes(self.samples_in, self.sample_labels, self.feature_labels),
        )


class InputOptions(FileOptions):
    where: str | Sequence[str] = option(
        "Keep the samples whose row matches: COL=A,B, or by !=, <, <=, > or >=. May be repeated.  [default: all]",
        default=(),
        kind="words",
        metavar="COL=A,B",
    )
    keep: Source | Sequence[str] | None = option(
        "Samples or patients to keep, one a line or as PLINK's two columns.  [default: all]", default=None, kind="file"
    )
    remove: Source | Sequence[str] | None = option(
        "Samples or patients to leave out, likewise.  [default: none]", default=None, kind="file"
    )
    missing: Names = option(
        "Further codes for a missing value in the table of samples.  [default: none]",
        default=(),
        kind="names",
        metavar="CODES",
    )
    max_missing: float = option(
        "Drop a gene, marker or variant that is missing in a larger share of samples.",
        default=0.1,
        kind="float",
        low=0,
        high=1,
        metavar="X",
    )
    id: str | None = option(
        "Column of sample IDs in the table of samples.  [default: the one that matches best]",
        default=None,
        metavar="COL",
    )

    def selection(self) -> Selection:
        return Selection(self.where, self.keep, self.remove, self.missing)


class CovariateOptions(Options):
    categorical: Names = option(
        "Columns whose numbers are labels.  [default: none]", default=(), kind="names", metavar="COL,COL"
    )


class CovariateFileOptions(CovariateOptions):
    covariates: Names = option(
        "Columns to adjust for.  [default: all those of --covariate-file]", default=(), kind="names", metavar="COL,COL"
    )
    covariate_file: Source | Sequence[Source] | None = option(
        "Table of covariates. May be repeated.  [default: none]", default=None, kind="files", usually_one=True
    )

    def adjusting(self) -> Adjusting:
        files: Any = self.covariate_file
        return Adjusting(self.covariates, files or (), self.categorical)


class ClassOptions(Options):
    classes: Names = option(
        "The variant classes that count: the file's own, or truncating, missense and the like.  [default: nonsilent]",
        default=(),
        kind="names",
        metavar="A,B",
    )
    filters: Names = option(
        "Values of a list's FILTER column to accept beside PASS.  [default: none]",
        default=(),
        kind="names",
        metavar="A,B",
    )


class AlterationOptions(ClassOptions, InputOptions):
    alterations: Source | Sequence[Source] = option(
        "Matrix, store, mutation list or cBioPortal folder. May be repeated, or a quoted glob.",
        kind="files",
        kw_only=False,
    )
    call: str = option(
        "Which copy-number calls count as altered; high-level is -2 or 2.", default="deletion", choices=CALLS
    )
    scale: Literal["counts", "copies", "gistic"] | None = option(
        "What a matrix without negative values holds: counts of mutations, numbers of copies, or GISTIC's levels.  "
        "[default: 0/1 calls]",
        default=None,
        choices=("counts", "copies", "gistic"),
    )
    sequenced: Source | Sequence[str] | None = option(
        "All samples that were sequenced for a mutation list, in the first column.  [default: those it names]",
        default=None,
        kind="file",
    )

    def calling(self) -> Calling:
        return Calling(self.call, self.scale, self.classes, self.filters, self.sequenced)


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


class CrossOptions(CodeOptions, InputOptions):
    genotypes: Source = option(
        "Marker genotypes: a matrix, a store, R/qtl or R/qtl2 files, PLINK or VCF.", kind="file", kw_only=False
    )
    map: Source | None = option(
        "Table of the markers' chromosomes and positions.  [default: those in the genotype file]",
        default=None,
        kind="file",
    )
    samples: Source | None = option(
        "Table of samples, for --where and --covariates.  [default: R/qtl's own, if any]", default=None, kind="file"
    )


class GenotypeOptions(FileOptions):
    field: Literal["DS", "GT"] | None = option(
        "Use dosages or hard calls.  [default: dosages where the file has them]", default=None, choices=("DS", "GT")
    )
    haploid: Literal["0/2", "0/1"] = option(
        "How haploid calls, such as men's on X, count.", default="0/2", choices=("0/2", "0/1")
    )

    def counting(self) -> Counting:
        return Counting(self.field, int(self.haploid[-1]))
