"""A small simulated study, and the naive model of it."""

import numpy as np
import pandas as pd

from fastscan.subtypes import naive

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

    def dosage(self, row):
        row = row[self.people.index].astype(float)
        return row.fillna(row.mean()).to_numpy()

    def ftop(self, genotypes):
        return pd.Series(
            {name: naive.ftop(self.null, self.dosage(row), self.design)[0] for name, row in genotypes.iterrows()}
        )
