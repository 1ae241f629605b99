"""The options of the survival commands."""

from collections.abc import Sequence
from typing import Literal

from fastscan.engine.options import HoldoutOptions, OutputOptions, ReplicationOptions, SimulationOptions
from fastscan.errors import InputError
from fastscan.io.options import AlterationOptions, CovariateOptions
from fastscan.options import Names, Options, Source, option

TYPES = tuple("abcdefghijkl")
_MAX_MISSING = "Drop genes missing in a larger share of patients.  [default: 0.1, but none that panels explain]"


class CohortOptions(CovariateOptions, AlterationOptions):
    clinical: Source = option(
        "Table of patients with their survival, or a cBioPortal folder.", kind="file", kw_only=False
    )
    time: str | None = option("Column of follow-up times.  [default: overall survival]", default=None, metavar="COL")
    event: str | None = option("Column that says who died.  [default: overall survival]", default=None, metavar="COL")
    entry: str | None = option(
        "Column of the times at which patients joined the cohort, on the scale of --time.  [default: from time 0]",
        default=None,
        metavar="COL",
    )
    origin: str | None = option(
        "Column of the dates that dates in --time and --entry count from.  [default: none]", default=None, metavar="COL"
    )
    event_coding: str | None = option(
        "Codes of censored/dead.  [default: found from the values]", default=None, choices=("0/1", "1/2", "1/0")
    )
    time_unit: Literal["days", "months", "years"] | None = option(
        "Unit of --time, for an outside reference curve.  [default: from the column's name]",
        default=None,
        choices=("days", "months", "years"),
    )
    reference: Source = option(
        "The reference survival curve.", default="cohort", kind="file", metavar="cohort|exponential|population|FILE"
    )
    strata: Names | None = option(
        "Columns whose groups each get their own curve.  [default: none]", default=None, kind="names", metavar="COL,COL"
    )
    adjust: Names = option("Columns to adjust for.  [default: none]", default=(), kind="names", metavar="COL,COL")
    burden: bool = option("Adjust for each tumour's share of altered genes.", default=False, kind="flag")
    min_deaths: int = option(
        "Deaths that each of a test's four groups needs.", default=5, kind="int", low=0, high=10**9, metavar="N"
    )
    expression: Source | None = option(
        "Expression matrix: keep only genes whose expression follows their calls.  [default: none]",
        default=None,
        kind="file",
    )
    cancer_type: str | None = option(
        "Column of cancer types, to check whether one type crowds a hit's group.  [default: --strata]",
        default=None,
        metavar="COL",
    )

    def check(self) -> None:
        super().check()
        self.strata = ",".join(self.strata or ()) or None  # run.json has it as text
        if self.expression is not None and self.call == "high-level":
            raise InputError("--expression needs calls of one direction. Give --call deep-deletion or amplification.")
        own_curve = isinstance(self.reference, str) and self.reference == "cohort"
        if not own_curve and (self.strata or self.adjust or self.burden):
            raise InputError(
                "--strata, --adjust and --burden fit the curve from the cohort. Leave out --reference, or them."
            )


class SearchOptions(HoldoutOptions, CohortOptions):
    genes: Source | Sequence[str] | None = option(
        "Genes to scan, one a line.  [default: all]", default=None, kind="file"
    )
    max_missing: float | None = option(  # type: ignore[assignment]
        _MAX_MISSING,
        default=None,
        kind="float",
        low=0,
        high=1,
        metavar="X",
    )
    direction: Literal["negative", "positive"] | None = option(
        "Report only effects of this sign; synthetic lethality is negative.  [default: both]",
        default=None,
        choices=("negative", "positive"),
    )
    region_r2: float = option(
        "Neighbours with this r-squared to a region's first gene join it.",
        default=0.8,
        kind="float",
        low=0,
        high=1,
        metavar="X",
    )
    no_regions: bool = option("Report every tuple, not the best of each tuple of regions.", default=False, kind="flag")
    permutations: int = option(
        "Rescans of permuted survival, for the FDR and family-wise p-values. One or two will do.",
        default=0,
        kind="int",
        low=0,
        high=100_000,
        metavar="K",
    )
    map: Source | None = option(
        "Table of the genes' cytobands, or chromosomes and positions.  [default: none]", default=None, kind="file"
    )
    sort_genes: bool = option(
        "Put genes in genome order, by --map or the input's cytobands.", default=False, kind="flag"
    )


class PairOptions(SearchOptions):
    gene: str | None = option(
        "Keep the tuples that hold this gene.  [default: all tuples]", default=None, metavar="NAME"
    )


class TypeOptions(Options):
    types: Names = option(
        "Triplet tests to do, from a to l.  [default: all twelve]",
        default=TYPES,
        kind="names",
        choices=TYPES,
        metavar="a,b",
    )

    def check(self) -> None:
        super().check()
        if not self.types:
            raise InputError("--types is empty. Give letters from a to l, such as a,b.")


class TripletOptions(TypeOptions, PairOptions):
    pass


class BiomarkerOptions(SearchOptions):
    pair: Sequence[str] = option(
        "The two genes whose interaction a third may switch.", kind="words", argument=True, metavar="GENE GENE"
    )

    def check(self) -> None:
        super().check()
        if len(self.pair) != 2:
            raise InputError(f"A biomarker scan takes two genes, not {len(self.pair)}. Give them as in BRCA1 PARP1.")


class TestOptions(TypeOptions, OutputOptions, CohortOptions):
    genes: Sequence[str] = option(
        "The two or three genes to test.", kind="words", argument=True, metavar="GENE GENE [GENE]"
    )

    def check(self) -> None:
        super().check()
        if len(self.genes) not in (2, 3):
            raise InputError(f"A test takes two or three genes, not {len(self.genes)}. Give them as in BRCA1 PARP1.")
        if len(self.genes) == 2 and tuple(self.types) != TYPES:
            raise InputError("--types chooses among a triplet's tests, and a pair has only one. Leave it out.")


class ReplicateOptions(CohortOptions, ReplicationOptions):
    max_missing: float | None = option(_MAX_MISSING, default=None, kind="float", low=0, high=1, metavar="X")  # type: ignore[assignment]


class SimulateOptions(SimulationOptions):
    samples: int = option("Number of patients.", default=3000, kind="int", low=10, high=1_000_000, metavar="N")
    genes: int = option("Number of genes.", default=200, kind="int", low=3, high=100_000, metavar="N")
    effect: float = option(
        "Planted interaction of two genes where a third is intact.",
        default=-1.5,
        kind="float",
        low=-20,
        high=20,
        metavar="X",
    )
    censored: float = option(
        "Share of patients who are censored.", default=0.33, kind="float", low=0.05, high=0.99, metavar="X"
    )
    linkage: float = option(
        "Chance that a tumour's call is its previous gene's.", default=0.5, kind="float", low=0, high=1, metavar="X"
    )
