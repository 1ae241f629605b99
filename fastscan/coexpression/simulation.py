"""A simulated haploid cross."""

import numpy as np
import pandas as pd

from fastscan.coexpression.options import SimulateOptions
from fastscan.engine.entry import takes
from fastscan.engine.simulation import Simulation, written

_CHROMOSOMES = 8
_CHROMOSOME_CM = 150


@takes(SimulateOptions)
def simulate(options: SimulateOptions) -> Simulation:
    """Linked markers and expression, with one pair of genes whose correlation two loci switch."""
    generator, count = np.random.default_rng(options.seed), options.samples
    length = -(-options.markers // _CHROMOSOMES)
    chromosomes, steps = np.divmod(np.arange(options.markers), length)
    recombination = np.where(steps == 0, 0.5, (1 - np.exp(-0.02 * _CHROMOSOME_CM / length)) / 2)
    calls = np.logical_xor.accumulate(generator.random((options.markers, count)) < recombination[:, None]).astype(
        np.int8
    )
    values = generator.normal(size=(options.genes, count))
    loci, genes = ([size // 4, 3 * size // 4] for size in (options.markers, options.genes))
    # Neither locus shows anything alone, so the rule against one-locus explanations never hides the module.
    rho = np.where(calls[loci[0]] == calls[loci[1]], options.correlation, -options.correlation)
    values[genes[1]] = rho * values[genes[0]] + np.sqrt(1 - rho**2) * values[genes[1]]
    samples = [f"S{number + 1:05d}" for number in range(count)]
    marker_names = pd.Index([f"M{number + 1}" for number in range(options.markers)], name="marker")
    gene_names = pd.Index([f"G{number + 1}" for number in range(options.genes)], name="gene")
    tables = {
        "genotypes": pd.DataFrame(calls, marker_names, samples),
        "expression": pd.DataFrame(values.round(4), gene_names, samples),
        "map": pd.DataFrame(
            {"chromosome": chromosomes + 1, "position": (steps * _CHROMOSOME_CM / length).round(3)}, marker_names
        ),
    }
    return written(
        tables, {"genes": list(gene_names[genes]), "loci": list(marker_names[loci]), "pattern": "0110"}, options
    )
