"""Independent genes, among which one set is drawn from the generative model."""

import numpy as np
import pandas as pd

from fastscan.engine.entry import takes
from fastscan.engine.simulation import Simulation, written
from fastscan.exclusivity.options import SimulateOptions


@takes(SimulateOptions)
def simulate(options: SimulateOptions) -> Simulation:
    """Mutations with one mutually exclusive set. The other genes' frequencies run from 1% to 30%."""
    generator, shape = np.random.default_rng(options.seed), (options.size, options.samples)
    frequencies = np.exp(generator.uniform(np.log(0.01), np.log(0.3), options.genes))
    calls = np.array([generator.random(options.samples) < frequency for frequency in frequencies])
    driver = generator.integers(options.size, size=options.samples) == np.arange(options.size)[:, None]
    altered = (driver | (generator.random(shape) < options.impurity)) & (
        generator.random(options.samples) < options.coverage
    )
    planted = (2 * np.arange(options.size) + 1) * options.genes // (2 * options.size)
    calls[planted] = altered ^ (
        generator.random(shape) < np.where(altered, options.false_negative, options.false_positive)
    )
    genes = pd.Index([f"G{number + 1}" for number in range(options.genes)], name="gene")
    table = pd.DataFrame(calls.astype(np.int8), genes, [f"P{number + 1:06d}" for number in range(options.samples)])
    return written(
        {"alterations": table},
        {"genes": list(genes[planted]), "coverage": options.coverage, "impurity": options.impurity},
        options,
    )
