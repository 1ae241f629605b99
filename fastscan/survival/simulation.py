"""Simulated tumours and survival, as in the paper: survival is G^fitness, and censoring is exponential."""

import numpy as np
import pandas as pd
from scipy import optimize

from fastscan.engine.entry import takes
from fastscan.engine.simulation import Simulation, written
from fastscan.survival.life_table import population_curve
from fastscan.survival.options import SimulateOptions

_LONGEST_YEARS = 40
_GENES_PER_CHROMOSOME = 600
_FEWEST_CHROMOSOMES = 10


def draw_survival(
    fitness: np.ndarray, censored: float, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Years of follow-up and who died, with the censoring rate tuned to the share `censored`."""
    years, hazard = population_curve()
    lifetime = np.interp(generator.exponential(size=len(fitness)) / fitness, hazard, years)

    def surplus(rate: float) -> float:
        return float(1 - np.mean(np.exp(-rate * lifetime) * (lifetime <= _LONGEST_YEARS)) - censored)

    rate = optimize.brentq(surplus, 0, 1e6) if surplus(0) < 0 else 1e-12
    followed = np.minimum(generator.exponential(1 / rate, len(fitness)), _LONGEST_YEARS)
    return np.minimum(lifetime, followed), lifetime <= followed


@takes(SimulateOptions)
def simulate(options: SimulateOptions) -> Simulation:
    """Deletions in runs along chromosomes, with two genes that interact only where a third is intact."""
    generator, count = np.random.default_rng(options.seed), options.samples
    length = min(-(-options.genes // _FEWEST_CHROMOSOMES), _GENES_PER_CHROMOSOME)
    deleted = np.zeros((options.genes, count), bool)
    for gene in range(options.genes):
        if gene % length == 0:
            frequency = generator.uniform(0.2, 0.4)
        carried = generator.random(count) < (options.linkage if gene % length else 0)
        deleted[gene] = np.where(carried, deleted[gene - 1], generator.random(count) < frequency)
    planted = (np.array([1, 3, 5]) * options.genes) // 6
    first, second, third = deleted[planted]
    fitness = np.exp(0.3 * first + 0.2 * second + options.effect * (first & second & ~third))
    years, dead = draw_survival(fitness, options.censored, generator)
    genes = pd.Index([f"G{number + 1}" for number in range(options.genes)], name="gene")
    patients = pd.Index([f"P{number + 1:06d}" for number in range(count)], name="patient")
    clinical = {
        "os_days": np.ceil(years * 365.25).astype(int),
        "os_event": dead.astype(int),
        "cancer_type": generator.choice(["breast", "lung", "ovary"], count),
        "age": generator.integers(35, 86, count),
    }
    tables = {
        "alterations": pd.DataFrame(-deleted.view(np.int8), genes, patients.rename(None)),
        "clinical": pd.DataFrame(clinical, patients),
    }
    return written(tables, {"genes": list(genes[planted]), "type": "a", "effect": options.effect}, options)
