"""The columns of hits.tsv for modules, and the data of their plots."""

from typing import Any

import numpy as np
import pandas as pd

from fastscan.coexpression import model
from fastscan.coexpression.inputs import Inputs

CELLS = ("00", "01", "10", "11")


def hit_table(inputs: Inputs, starts: np.ndarray, modules: np.ndarray, max_p: float) -> pd.DataFrame:
    """`starts` are the markers that name the loci; each locus runs up to the next."""
    sums = model.cell_sums(model.Cross(inputs.scores, inputs.calls[starts]), modules)
    verdict = model.judge(model.likelihood_ratios(sums), max_p)
    markers, lasts = starts[modules[:, 2:]].T, (np.append(starts[1:], len(inputs.markers)) - 1)[modules[:, 2:]].T
    columns: dict[str, Any] = {f"gene_{place + 1}": inputs.genes[modules[:, place]] for place in range(2)}
    columns |= {f"locus_{place + 1}": inputs.markers[markers[place]] for place in range(2)}
    columns |= {
        "pa_score": model.pa_score(sums),
        "pattern": np.array(model.PATTERNS, object)[verdict.pattern],
        "df": model.DEGREES[verdict.pattern],
        "statistic": verdict.statistic,
        "log:p_value": verdict.log_p,
    }
    for name, values in (("n", sums[model.N].astype(int)), ("r", model.correlations(sums))):
        columns |= {f"{name}_{cell}": values[:, index] for index, cell in enumerate(CELLS)}
    for place in range(2):
        columns[f"last_marker_{place + 1}"] = inputs.markers[lasts[place]]
        if inputs.chromosomes is not None and inputs.positions is not None:
            whole = (inputs.positions % 1 == 0).all()
            positions = inputs.positions.astype(int) if whole else inputs.positions
            columns[f"chromosome_{place + 1}"] = inputs.chromosomes[markers[place]]
            columns[f"start_{place + 1}"], columns[f"end_{place + 1}"] = (
                positions[markers[place]],
                positions[lasts[place]],
            )
    return pd.DataFrame(columns).astype({name: str for name, values in columns.items() if values.dtype == object})


def plot_data(inputs: Inputs, starts: np.ndarray, modules: np.ndarray, leading: int) -> dict[str, Any]:
    calls = inputs.calls[starts]
    return {
        "leading": [
            {"scores": inputs.scores[[a, b]].round(3), "cells": 2 * calls[left] + calls[right]}
            for a, b, left, right in modules[:leading]
        ],
        "locus_pairs": np.unique(modules[:, 2:], axis=0, return_counts=True),
        "loci": len(starts),
        "chromosomes": None if inputs.chromosomes is None else inputs.chromosomes[starts],
    }
