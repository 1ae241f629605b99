"""The module scan beside its naive module, the PA-score by matrix products, and the BLAS ceiling."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.measuring import Setting, agree, blas_flops, scan_seconds, timed
from benchmarks.records import Row
from fastscan import coexpression
from fastscan.coexpression import naive


def product_pa(scores: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The cells' part of PA for all gene pairs at one pair of loci, by float32 matrix products."""
    total = np.zeros((len(scores),) * 2, np.float32)
    for cell in range(4):
        own = scores[:, cells == cell]
        own = own - own.mean(axis=1, keepdims=True)
        own /= np.linalg.norm(own, axis=1, keepdims=True)
        r = own @ own.T
        r *= r
        with np.errstate(all="ignore"):
            total -= own.shape[1] * np.log(np.subtract(1, r, out=r), out=r)
    return total


def run(setting: Setting) -> Iterator[Row]:
    if folder := setting.real("yeast"):
        genotypes, expression = (
            pd.read_csv(folder / f"smith2008_{name}.tsv.gz", sep="\t", index_col=0)
            for name in ("genotypes", "expression_glucose")
        )
        expression = expression[:960]
    else:
        tables = coexpression.simulate(
            samples=109, genes=setting.pick(960, 20), markers=setting.pick(760, 40), correlation=0.9
        ).tables
        genotypes, expression = tables["genotypes"], tables["expression"]
    ceiling = blas_flops(setting) / (2 * genotypes.shape[1])
    seconds, result = scan_seconds(coexpression.scan, genotypes, expression, merge_within=3)
    ceiling = max(ceiling, blas_flops(setting) / (2 * genotypes.shape[1]))
    hit, scores = result.hits.iloc[0], naive.normal_scores(expression.to_numpy())
    cells = 2 * genotypes.loc[hit["locus_1"]].to_numpy() + genotypes.loc[hit["locus_2"]].to_numpy()
    a, b = expression.index.get_indexer([hit["gene_1"], hit["gene_2"]])
    naive_seconds, found = timed(lambda: [naive.pa_score(scores[a], other, cells) for other in scores])
    single = scores.astype(np.float32)
    product_seconds, products = timed(lambda: [product_pa(single, cells) for _ in range(20)])
    agree(found[b], hit["pa_score"], 1e-8, "naive")
    agree(
        products[0][a, b] + len(cells) * np.log(1 - np.corrcoef(scores[[a, b]])[0, 1] ** 2),
        hit["pa_score"],
        1e-3,
        "matrix products",
    )
    # The products give every ordered pair, as they would for two different blocks of genes.
    others = {
        "naive": len(scores) / naive_seconds,
        "NumPy matrix products": 20 * len(scores) ** 2 / product_seconds,
        "BLAS ceiling": ceiling,
    }
    yield Row(
        f"coexpression, {'yeast' if folder else 'simulated'}, {len(scores)} genes",
        "modules",
        result.record["tests"] / seconds,
        others,
    )
