"""The options of the coexpression commands."""

from collections.abc import Sequence
from typing import Any, Literal

from fastscan.engine import options as engine
from fastscan.errors import InputError
from fastscan.io.options import CovariateFileOptions, CrossOptions
from fastscan.options import Names, Source, option

#: The share of tied values up to which the test keeps its error rate (docs/validation.md).
BEARABLE_TIES = 0.2


class CohortOptions(CovariateFileOptions, CrossOptions):
    expression: Source = option(
        "Matrix or store of gene expression, or a cross's phenotypes.", kind="file", kw_only=False
    )
    collapse: Literal["dominant", "recessive"] | None = option(
        "Join heterozygotes with the second (dominant) or first (recessive) homozygote.  [default: neither]",
        default=None,
        choices=("dominant", "recessive"),
    )
    parents: Names = option(
        "The samples of the first and second parent, by which alleles are phased.  [default: phase by linkage]",
        default=(),
        kind="names",
        metavar="A,B",
    )
    keep_x: bool = option(
        "Scan the sex chromosomes of a cross with heterozygotes too. For one sex and direction only.",
        default=False,
        kind="flag",
    )
    factors: int = option(
        "Principal components of the expression to regress out of each gene.", default=0, kind="int", low=0, metavar="K"
    )
    max_ties: float = option(
        "Set a gene aside if a larger share of samples have one and the same value.",
        default=BEARABLE_TIES,
        kind="float",
        low=0,
        high=1,
        metavar="X",
    )

    def check(self) -> None:
        super().check()
        if len(self.parents) not in (0, 2):
            raise InputError(f"--parents is {','.join(self.parents)}. Give two samples, as A,B.")


class ModuleOptions(CohortOptions):
    loci: int = option(
        "Loci in a module: 2 for epistasis, or 1 for co-expression QTLs.",
        default=2,
        kind="int",
        low=1,
        high=2,
        metavar="1|2",
    )
    robust: bool = option(
        "Filter and rank by robust_p, which does not rest on one odd sample.", default=False, kind="flag"
    )
    min_cell: int = option("Samples that each cell of the loci needs.", default=15, kind="int", low=4, metavar="N")
    marginal_p: float = option(
        "Drop a module if a gene is linked to one of its loci alone at this p; 0 drops none.",
        default=0.001,
        kind="float",
        low=0,
        high=1,
        metavar="P",
    )
    max_p: Any = option("A hit needs a p-value under P.", default=1e-12, kind="float", low=1e-300, high=1, metavar="P")


class ScanOptions(ModuleOptions, engine.HoldoutOptions):
    genes: Source | Sequence[str] | None = option(
        "Genes to scan, one a line.  [default: all]", default=None, kind="file"
    )
    merge_within: int = option(
        "Merge a marker into the last one kept if they differ in at most K samples.",
        default=0,
        kind="int",
        low=0,
        metavar="K",
    )
    screen: Literal["pa", "exact"] = option(
        "The paper's PA-score, or a bound that misses no hit.", default="pa", choices=("pa", "exact")
    )
    pa_cutoff: float | None = option(
        "Modules go on if their PA-score is above X.  [default: from --max-p; 45 at 1e-12]",
        default=None,
        kind="float",
        metavar="X",
    )
    all_modules: bool = option("Report every module, not the best of each gene pair.", default=False, kind="flag")
    permutations: int = option(
        "Rescans of permuted samples, for the false discovery rate.",
        default=0,
        kind="int",
        low=0,
        high=100_000,
        metavar="K",
    )

    def check(self) -> None:
        super().check()
        if self.screen == "exact" and self.pa_cutoff is not None:
            raise InputError("--pa-cutoff has no meaning under --screen exact. Leave out one of them.")


class TestOptions(ModuleOptions, engine.OutputOptions):
    module: Sequence[str] = option(
        "Two genes, then two markers, or one with --loci 1.",
        kind="words",
        argument=True,
        metavar="GENE GENE LOCUS LOCUS",
    )

    def check(self) -> None:
        super().check()
        if len(self.module) != 2 + self.loci:
            raise InputError(
                f"A module is two genes and two markers, or with --loci 1 one marker, not {len(self.module)} names. "
                f"Give {'all four' if self.loci == 2 else 'three'}."
            )


class ReplicateOptions(CohortOptions, engine.ReplicationOptions):
    pass


class SimulateOptions(engine.SimulationOptions):
    samples: int = option("Number of segregants.", default=160, kind="int", low=8, high=100_000, metavar="N")
    genes: int = option("Number of genes.", default=100, kind="int", low=2, high=100_000, metavar="N")
    markers: int = option("Number of markers.", default=120, kind="int", low=2, high=100_000, metavar="N")
    correlation: float = option(
        "The planted genes' correlation where the two loci agree; elsewhere it is the negative.",
        default=0.8,
        kind="float",
        low=-0.99,
        high=0.99,
        metavar="X",
    )
