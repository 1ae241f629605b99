"""The options of the exclusivity commands."""

from collections.abc import Sequence
from typing import Literal

from fastscan.engine import options as engine
from fastscan.errors import InputError
from fastscan.io.options import AlterationOptions
from fastscan.options import Names, Source, option

LARGEST_SCANNED_SET, LARGEST_SET = 6, 60


class CohortOptions(AlterationOptions):
    burden: bool = option(
        "Test within classes of tumours with about equally many alterations.", default=False, kind="flag"
    )
    burden_column: str | None = option(
        "Column of --clinical that holds each tumour's burden; implies --burden.  [default: count the alterations]",
        default=None,
        metavar="COL",
    )
    clinical: Source | None = option(
        "Table of samples, for the options that name columns, and to say whose each sample is.  [default: the "
        "--sequenced table, or a study's own]",
        default=None,
        kind="file",
    )
    strata: Names | None = option(
        "Columns within whose groups the exact test is done.  [default: none]",
        default=None,
        kind="names",
        metavar="COL,COL",
    )
    every_sample: bool = option(
        "Count each sample, even several of one patient, as some published matrices do.", default=False, kind="flag"
    )

    def check(self) -> None:
        super().check()
        self.strata = ",".join(self.strata or ()) or None  # run.json has it as text

    def within_burden(self) -> bool:
        return self.burden or self.burden_column is not None


class SetOptions(CohortOptions):
    rank_by: Literal["exact", "vuong", "weakest"] = option(
        "The test behind p_value: the exact test of the set, the published Vuong score, or the exact test of the "
        "set's weakest gene.",
        default="exact",
        choices=("exact", "vuong", "weakest"),
    )
    direction: Literal["exclusive", "co-occurring"] = option(
        "Look for genes that are altered together less often than by chance, or more often.",
        default="exclusive",
        choices=("exclusive", "co-occurring"),
    )
    map: Source | None = option(
        "Table of the genes' cytobands, or chromosomes and positions, to know neighbours by.  [default: none]",
        default=None,
        kind="file",
    )
    no_regions: bool = option("Treat neighbours on a chromosome like any other genes.", default=False, kind="flag")
    region_r2: float = option(
        "Neighbours with this r-squared to a region's first gene are one event.",
        default=0.8,
        kind="float",
        low=0,
        high=1,
        metavar="X",
    )
    false_positive: float | None = option(
        "Known chance that a true 0 reads 1.  [default: 0]", default=None, kind="float", low=0, high=1, metavar="A"
    )
    false_negative: float | None = option(
        "Known chance that a true 1 reads 0.  [default: 0]", default=None, kind="float", low=0, high=1, metavar="B"
    )
    estimate_errors: bool = option(
        "Estimate both error rates; in a scan, for the leading hits.", default=False, kind="flag"
    )
    allow_unidentifiable: bool = option(
        "Estimate error rates even for fewer than four genes.", default=False, kind="flag"
    )
    permutations: int = option(
        "Shuffles for the permutation test of the leading hits, as a comparator.",
        default=0,
        kind="int",
        low=0,
        high=10**8,
        metavar="K",
    )

    def check(self) -> None:
        super().check()
        if self.estimate_errors and (self.false_positive is not None or self.false_negative is not None):
            raise InputError("Error rates are either given or estimated. Leave out --estimate-errors, or the rates.")
        if sum(self.error_rates()) >= 1:
            raise InputError(
                "--false-positive and --false-negative add up to 1 or more, so calls would say nothing. Lower them."
            )
        if self.rank_by == "vuong" and self.co_occurring():
            raise InputError("The Vuong score knows only exclusivity. With --direction co-occurring, leave it out.")

    def co_occurring(self) -> bool:
        return self.direction == "co-occurring"

    def error_rates(self) -> tuple[float, float]:
        return self.false_positive or 0.0, self.false_negative or 0.0

    def check_size(self, size: int) -> None:
        if self.estimate_errors and size < 4 and not self.allow_unidentifiable:
            raise InputError(
                f"Error rates are not identifiable from {size} genes: different rates fit equally well. Take four "
                f"or more, "
                "give --false-positive and --false-negative, or insist with --allow-unidentifiable."
            )


class ScanOptions(SetOptions, engine.HoldoutOptions):
    size: int = option("Genes in a set, from 2 to 6.", kind="int", low=2, high=LARGEST_SCANNED_SET, metavar="K")
    genes: Source | Sequence[str] | None = option(
        "Genes to scan, one a line.  [default: all]", default=None, kind="file"
    )
    gene: str | None = option("Keep the sets that hold this gene.  [default: all sets]", default=None, metavar="NAME")
    min_patients: int = option(
        "Drop genes that are altered in fewer patients.", default=2, kind="int", low=1, metavar="N"
    )
    most_altered: int | None = option(
        "Scan only the N most often altered genes.  [default: all]", default=None, kind="int", low=2, metavar="N"
    )
    min_coverage: float | None = option(
        "Keep sets with a coverage above X.  [default: no filter]",
        default=None,
        kind="float",
        low=0,
        high=1,
        metavar="X",
    )
    max_impurity: float | None = option(
        "Keep sets with an impurity under X.  [default: no filter]",
        default=None,
        kind="float",
        low=0,
        high=1,
        metavar="X",
    )
    max_q: float | None = option(
        "Keep sets with a q-value, over all sets, of at most Q.  [default: no filter]",
        default=None,
        kind="float",
        low=1e-300,
        high=0.999,
        metavar="Q",
    )

    def check(self) -> None:
        super().check()
        self.check_size(self.size)


class TestOptions(SetOptions, engine.OutputOptions):
    genes: Sequence[str] = option("The genes of the set.", kind="words", argument=True, metavar="GENE...")

    def check(self) -> None:
        super().check()
        if not 2 <= len(self.genes) <= LARGEST_SET:
            raise InputError(
                f"A set has from 2 to {LARGEST_SET} genes, not {len(self.genes)}. Give them as in CDK4 CDKN2A RB1."
            )
        self.check_size(len(self.genes))


class ReplicateOptions(CohortOptions, engine.ReplicationOptions):
    pass


class SimulateOptions(engine.SimulationOptions):
    samples: int = option("Number of patients.", default=500, kind="int", low=2, high=1_000_000, metavar="N")
    genes: int = option(
        "Number of genes, the planted ones included.", default=100, kind="int", low=2, high=100_000, metavar="N"
    )
    size: int = option("Genes in the planted set.", default=3, kind="int", low=2, high=LARGEST_SET, metavar="K")
    coverage: float = option(
        "Share of patients whom the set covers.", default=0.7, kind="float", low=0, high=1, metavar="X"
    )
    impurity: float = option(
        "Chance of each further alteration in a covered patient.",
        default=0.03,
        kind="float",
        low=0,
        high=1,
        metavar="X",
    )
    false_positive: float = option(
        "Chance that a true 0 of the set reads 1.", default=0.0, kind="float", low=0, high=1, metavar="A"
    )
    false_negative: float = option(
        "Chance that a true 1 of the set reads 0.", default=0.0, kind="float", low=0, high=1, metavar="B"
    )

    def check(self) -> None:
        super().check()
        if self.size > self.genes:
            raise InputError(f"--size {self.size} exceeds --genes {self.genes}. Give more genes.")
