"""The costly checks of the leading hits: the full Cox refit, the cancer-type check and survival curves."""

from typing import Any

import numpy as np
import pandas as pd

from fastscan.numerics import bits
from fastscan.numerics.collinearity import independent_columns
from fastscan.numerics.tails import chi2_log_tail
from fastscan.survival.cox import RiskSets
from fastscan.survival.inputs import Cohort
from fastscan.survival.model import GROUPS, Patients

_CURVE_POINTS = 120


def follow_up(
    cohort: Cohort, patients: Patients, tests: np.ndarray, leading: int
) -> tuple[pd.DataFrame, list[dict[str, Any]]]:
    """Columns for all `tests`, filled for the first `leading`, and what the plots of those need."""
    rows, details = [], []
    for *genes, test in tests[:leading]:
        genotype = np.array([4, 2, 1]) @ bits.unpack(patients.calls[genes], len(cohort.dead))
        group = np.full(len(genotype), -1)
        for number, wanted in enumerate(GROUPS[test]):
            group[genotype == wanted] = number
        digits = 3 if genes[0] else 2
        detail = {"genotypes": [f"{code:03b}"[-digits:] for code in GROUPS[test]], **_curves(cohort, group)}
        row = _cox_refit(cohort, group)
        if cohort.cancer_types is not None:
            columns, detail["cancer_types"] = _cancer_type_check(cohort.cancer_types, group)
            row |= columns
        rows.append(row)
        details.append(detail)
    blank: dict[str, Any] = {"cox_effect": np.nan, "log:cox_p": np.nan, "cox_status": "not refitted"}
    if cohort.cancer_types is not None:
        blank |= {"cramers_v": np.nan, "enriched_type": "NA", "enriched_group": np.nan, "enriched_share": np.nan}
    table = pd.DataFrame([blank | row for row in rows] + [blank] * (len(tests) - len(rows)), columns=list(blank))
    table = table.astype({name: type(value) for name, value in blank.items()})
    return table.astype({"enriched_group": "Int64"} if "enriched_group" in blank else {}), details


def _cox_refit(cohort: Cohort, group: np.ndarray) -> dict[str, Any]:
    """The likelihood-ratio test of the interaction, among the four groups' patients."""
    members = group >= 0
    group, dead, strata = group[members], cohort.dead[members], cohort.strata[members]
    design = np.column_stack([cohort.design[members], group >= 2, group % 2, group == 3]).astype(float)
    sizes = np.maximum(np.bincount(strata), 1)
    design -= np.column_stack([np.bincount(strata, column) / sizes for column in design.T])[strata]
    kept = independent_columns(design * (np.abs(design) > 1e-12), 1e-6)
    if not kept[-1]:
        return {"cox_status": "not estimable"}
    risk_sets = RiskSets(cohort.time[members], dead, strata)
    null, full = risk_sets.fit(design[:, kept][:, :-1]), risk_sets.fit(design[:, kept])
    if not (null.converged and full.converged):
        return {"cox_status": "no convergence"}
    separated = np.abs(full.coefficients[-1]) > 15 or not np.bincount(group, dead, 4).all()
    return {
        "cox_effect": np.nan if separated else full.coefficients[-1],
        "log:cox_p": float(chi2_log_tail(2 * (full.log_likelihood - null.log_likelihood))),
        "cox_status": "separation" if separated else "ok",
    }


def _cancer_type_check(types: np.ndarray, group: np.ndarray) -> tuple[dict[str, Any], dict[str, Any]]:
    """Cramer's V of group against type, and the cell with the largest Pearson residual."""
    names, codes = np.unique(types[group >= 0], return_inverse=True)
    counts = np.bincount(group[group >= 0] * len(names) + codes, minlength=4 * len(names)).reshape(4, -1)
    detail = {"names": names, "counts": counts}
    if len(names) < 2:
        return {}, detail
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    residuals = (counts - expected) / np.sqrt(expected)
    at_group, at_type = np.unravel_index(residuals.argmax(), residuals.shape)
    columns = {
        "cramers_v": np.sqrt((residuals**2).sum() / counts.sum() / (min(counts.shape) - 1)),
        "enriched_type": names[at_type],
        "enriched_group": at_group,
        "enriched_share": counts[at_group, at_type] / counts[at_group].sum(),
    }
    return columns, detail


def _curves(cohort: Cohort, group: np.ndarray) -> dict[str, Any]:
    """Kaplan-Meier curves of the groups on one grid, and the last group's as it would be without epistasis."""
    grid = np.linspace(0, np.quantile(cohort.time, 0.99), _CURVE_POINTS)
    curves, fitness = [], []
    for members in (group == number for number in range(4)):
        times, moment = np.unique(cohort.time[members], return_inverse=True)
        at_risk = np.cumsum(np.bincount(moment)[::-1])[::-1]
        steps = np.append(1, np.cumprod(1 - np.bincount(moment, cohort.dead[members]) / at_risk))
        curves.append(np.where(grid <= times[-1], steps[np.searchsorted(times, grid, side="right")], np.nan))
        fitness.append(cohort.dead[members].sum() / cohort.exposure[members].sum())
    with np.errstate(divide="ignore", invalid="ignore"):
        expected = curves[3] ** (np.float64(fitness[1] * fitness[2]) / (fitness[0] * fitness[3]))
    return {"time": grid.round(4), "survival": np.round(curves, 5), "expected": expected.round(5)}
