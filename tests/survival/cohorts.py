"""Small cohorts of every awkward kind, and brute force over them."""

import numpy as np
import pandas as pd

from fastscan.survival import naive

KINDS = ["linked", "unordered", "sparse", "duplicated", "constant"]


def make_calls(kind, genes, patients, generator, flip=0.02):
    calls = generator.random((genes, patients)) < generator.uniform(0.15, 0.5, (genes, 1))
    if kind == "sparse":
        calls = generator.random((genes, patients)) < generator.uniform(0.005, 0.2, (genes, 1))
    elif kind != "unordered":
        for gene in range(1, genes):
            if generator.random() < 0.8:
                calls[gene] = calls[gene - 1] ^ (generator.random(patients) < flip * generator.random())
    if kind == "duplicated":
        calls[[2, 3, genes - 2]] = calls[1]
        calls[7] = ~calls[6]
    if kind == "constant":
        calls[[0, 5, 6]] = False
        calls[[9, genes - 1]] = True
    return calls.astype(int)


def make_cohort(kind="linked", genes=18, patients=500, seed=0):
    generator = np.random.default_rng(seed)
    calls = make_calls(kind, genes, patients, generator)
    lifetime = generator.exponential(100 / np.exp(0.4 * calls[4] - calls[4] * calls[11]))
    followed = generator.exponential(200, patients)
    ids = [f"P{number:05d}" for number in range(patients)]
    clinical = {
        "time": np.minimum(lifetime, followed).astype(int),
        "event": (lifetime < followed).astype(int),
        "site": generator.choice(list("xyz"), patients),
        "age": generator.normal(60, 10, patients).round(1),
    }
    return pd.DataFrame(calls, [f"G{gene}" for gene in range(genes)], ids), pd.DataFrame(clinical, ids)


def brute_force(calls, clinical, size, *, strata=None, **keywords):
    time, dead = clinical["time"].to_numpy(), clinical["event"].to_numpy()
    exposure = naive.nelson_aalen(time, dead, None if strata is None else clinical[strata].to_numpy())
    return naive.scan(calls.to_numpy(), dead, exposure, size, **keywords)


def ranked(tests, regions=None):
    """Best first, ties in input order, and the best of each tuple of regions and type."""
    tests = tests.iloc[np.argsort(-tests["statistic"].round(9).to_numpy(), kind="stable")]
    if regions is None:
        return tests
    keys = [(*regions[list(genes)], kind) for genes, kind in zip(tests["genes"], tests["type"], strict=True)]
    return tests[~pd.Series(keys).duplicated().to_numpy()]


def assert_same_hits(hits, expected):
    genes = [tuple(int(name[1:]) for name in row) for row in hits.filter(regex=r"^gene_\d").to_numpy()]
    assert list(zip(genes, hits["type"], strict=True)) == list(zip(expected["genes"], expected["type"], strict=True))
    np.testing.assert_allclose(hits["statistic"], expected["statistic"], rtol=1e-9, atol=1e-10)
    np.testing.assert_allclose(hits["effect"], expected["effect"], rtol=1e-9, atol=1e-12)
