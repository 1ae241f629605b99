"""A simulated breast cancer study: four tumour markers, five covariates and independent variants."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fastscan.engine.entry import takes
from fastscan.engine.simulation import Simulation, written
from fastscan.errors import InputError
from fastscan.io.contents.blocks import Block, pack_codes
from fastscan.io.contents.genotypes import chunk_length
from fastscan.io.contents.variants import Variants
from fastscan.io.formats.plink1 import MAGIC
from fastscan.io.text.files import new_files
from fastscan.subtypes.options import SimulateOptions

MARKERS = ("ER", "PR", "HER2", "grade")
COVARIATES = ("age", "PC1", "PC2", "PC3", "PC4")
#: [24, 4], the first marker changing fastest.
SUBTYPES = np.array([values[::-1] for values in itertools.product((1, 2, 3), (0, 1), (0, 1), (0, 1))], float)
_MOST_CALLS_IN_MEMORY = 10**9
_CHROMOSOMES = 22


def draw_phenotypes(log_odds: np.ndarray, unknown: float, generator: np.random.Generator) -> pd.DataFrame:
    """People whose log odds of each subtype, against being a control, are raised by `log_odds[people, 24]`."""
    count = len(log_odds)
    covariates = generator.normal(size=(count, len(COVARIATES)))
    shares = special.softmax(SUBTYPES @ [0.6, 0.3, -0.6, 0.0])
    slopes = (
        generator.normal(0, 0.1, (len(COVARIATES), 5))
        @ np.column_stack([np.ones(24), SUBTYPES - SUBTYPES.mean(axis=0)]).T
    )
    predictors = np.column_stack([np.zeros(count), np.log(shares) + log_odds + covariates @ slopes])
    outcome = (predictors + generator.gumbel(size=predictors.shape)).argmax(axis=1)
    hidden = (outcome == 0)[:, None] | (generator.random((count, len(MARKERS))) < unknown)
    table = pd.DataFrame(np.where(hidden, np.nan, SUBTYPES[outcome - 1]), columns=MARKERS).astype("Int64")
    table.insert(0, "case", (outcome > 0).astype(int))
    table[list(COVARIATES)] = (covariates * [10, 1, 1, 1, 1] + [55, 0, 0, 0, 0]).round(3)
    return table.set_axis(pd.Index([f"P{number + 1:07d}" for number in range(count)], name="IID"))


def draw_rows(frequency: int, variants: int, people: int, generator: np.random.Generator) -> np.ndarray:
    """Rows of a .bed file in Hardy-Weinberg proportions, for an allele frequency of `frequency` / 64."""
    shape = variants, -(-people // 32)
    alleles = np.zeros(shape, np.uint64)
    for digit in range(6):  # each binary digit of the frequency halves the chance, or the chance against
        coins = generator.bit_generator.random_raw(shape)
        alleles = alleles | coins if frequency >> digit & 1 else alleles & coins
    first, second = (alleles >> np.uint64(shift) & np.uint64(0x5555555555555555) for shift in (0, 1))
    rows = (~(first | second | (first & second) << np.uint64(1))).view(np.uint8)[:, : -(-people // 4)]
    rows[:, -1] &= 0xFF >> -people % 4 * 2
    return rows


@takes(SimulateOptions)
def simulate(options: SimulateOptions) -> Simulation:
    """Cases and controls with one variant that raises the odds of ER-negative tumours.

    Allele frequencies run from 0.05 to 0.5.
    """
    generator = np.random.default_rng(options.seed)
    planted, dosage = options.variants // 2, generator.binomial(2, 0.3, options.samples)
    phenotypes = draw_phenotypes(
        options.effect * np.outer(dosage - 0.6, SUBTYPES[:, 0] == 0), options.unknown, generator
    )
    truth = {
        "variant": f"snp{planted + 1}",
        "effect": options.effect,
        "status": "case",
        "markers": MARKERS,
        "covariates": COVARIATES,
    }
    blocks = _blocks(options, planted, pack_codes(np.array([3, 2, 0])[dosage][None]), generator)
    if options.out is None:
        if options.variants * options.samples > _MOST_CALLS_IN_MEMORY:
            raise InputError("These genotypes are too many to keep in memory. Give --out.")
        frames = (
            pd.DataFrame(
                block.dosages(options.samples).astype(np.int8), block.variants.id, phenotypes.index.rename(None)
            )
            for block in blocks
        )
        return written({"genotypes": pd.concat(frames), "phenotypes": phenotypes}, truth, options)
    bed, bim, fam = new_files(options.out, ["genotypes.bed", "genotypes.bim", "genotypes.fam"], force=options.force)
    simulation = written({"phenotypes": phenotypes}, truth, options)
    fam.write_text("".join(f"{name} {name} 0 0 2 -9\n" for name in phenotypes.index))
    with open(bed, "wb") as calls, open(bim, "w") as labels:
        calls.write(MAGIC)
        for block in blocks:
            calls.write(block.values.tobytes())
            labels.writelines(f"{c}\t{name}\t0\t{at}\tA\tG\n" for c, at, name in zip(*block.variants[2:5], strict=True))
    simulation.tables["genotypes"] = bed
    return simulation


def _blocks(
    options: SimulateOptions, planted: int, planted_row: np.ndarray, generator: np.random.Generator
) -> Iterator[Block]:
    step, length = chunk_length(options.samples), -(-options.variants // _CHROMOSOMES)
    for start in range(0, options.variants, step):
        sites = np.arange(start, min(start + step, options.variants))
        frequencies = generator.integers(3, 33, len(sites))
        rows = np.empty((len(sites), planted_row.shape[1]), np.uint8)
        for frequency in np.unique(frequencies):
            rows[frequencies == frequency] = draw_rows(
                frequency, (frequencies == frequency).sum(), options.samples, generator
            )
        rows[sites == planted] = planted_row
        labels: tuple[Any, ...] = (
            (sites // length + 1).tolist(),
            (sites % length * 100 + 1000).tolist(),
            [f"snp{site + 1}" for site in sites.tolist()],
        )
        yield Block(Variants.biallelic(start, *labels, ["G"] * len(sites), ["A"] * len(sites)), rows)
