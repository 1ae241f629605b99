"""A small simulated study, and the naive model of it."""

import functools

import numpy as np
import pandas as pd
from bed_reader import to_bed

from fastscan.subtypes import naive
from fastscan.subtypes.simulation import SUBTYPES, draw_phenotypes

SETTINGS = {
    "status": "case",
    "markers": "ER,PR,HER2,grade",
    "covariates": "age,PC1",
    "min_subtype_cases": 5,
    "quiet": True,
    "no_report": True,
}
FLAGS = [
    "--status",
    "case",
    "--markers",
    "ER,PR,HER2,grade",
    "--covariates",
    "age,PC1",
    "--min-subtype-cases",
    "5",
    "--no-report",
]


def rows_of(folder):
    return pd.read_csv(folder / "variants.tsv.gz", sep="\t", dtype={"chromosome": str})


def write_bed(path, genotypes, **labels):
    count = len(genotypes)
    usual = {
        "iid": genotypes.columns,
        "sid": genotypes.index,
        "chromosome": 1 + np.arange(count) // 40,
        "bp_position": 100 + np.arange(count),
        "allele_1": ["A"] * count,
        "allele_2": ["G"] * count,
    }
    to_bed(path, genotypes.to_numpy().T.copy(), properties=usual | labels)
    return path


@functools.cache
def few_cases():
    """6,000 people with 10% cases: 400 null variants of 25 to 80 minor alleles, and a common, planted one."""
    generator = np.random.default_rng(4)
    planted = generator.binomial(2, 0.2, 6000)
    people = draw_phenotypes(-2.4 + np.outer(planted, 1.1 * (SUBTYPES[:, 0] == 0)), 0.25, generator)
    nulls = np.arange(6000) < generator.integers(25, 80, (400, 1))
    names = [*(f"null{row}" for row in range(400)), "planted"]
    return pd.DataFrame(np.vstack([generator.permuted(nulls, axis=1), planted]), names, people.index), people


class Naive:
    def __init__(self, people):
        case = people["case"].to_numpy() == 1
        self.subtypes, outcomes = naive.outcomes_of(
            case, people[["ER", "PR", "HER2", "grade"]].to_numpy(float, na_value=np.nan), 5
        )
        self.people, self.outcomes = people[outcomes.any(axis=1)], outcomes[outcomes.any(axis=1)]
        self.design = np.column_stack([np.ones(len(self.subtypes)), self.subtypes])[:, int(case.all()) :]
        self.model = [
            ((self.people[name] - self.people[name].mean()).to_numpy(), self.design) for name in ("age", "PC1")
        ]
        self.null = naive.fit(self.outcomes, self.model)
        self.covariates = self.people[["age", "PC1"]].to_numpy()
        self.residuals = self.null.residuals @ self.design

    def dosage(self, row):
        row = row[self.people.index].astype(float)
        return row.fillna(row.mean()).to_numpy()

    def ftop(self, genotypes):
        return pd.Series(
            {name: naive.ftop(self.null, self.dosage(row), self.design)[0] for name, row in genotypes.iterrows()}
        )
