"""Each patient's exposure: -log of the reference survival curve, from their entry to the end of their follow-up."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastscan.errors import InputError, examples
from fastscan.io.meaning.time_scales import PER_YEAR, unit_in
from fastscan.io.text.tables import read_table
from fastscan.messages import log
from fastscan.survival.cox import RiskSets
from fastscan.survival.life_table import population_curve
from fastscan.survival.options import CohortOptions

_SPLINE_DEGREES = 5


@dataclass
class Lives:
    """What is known of each patient besides their genes."""

    time: np.ndarray
    dead: np.ndarray
    entry: np.ndarray | None
    strata: np.ndarray
    design: np.ndarray

    def of(self, members: np.ndarray) -> "Lives":
        entry = None if self.entry is None else self.entry[members]
        return Lives(self.time[members], self.dead[members], entry, self.strata[members], self.design[members])

    def risk_sets(self) -> RiskSets:
        return RiskSets(self.time, self.dead, self.strata, self.entry)


def exposure_model(
    lives: Lives, time_column: str, unit: str | None, options: CohortOptions
) -> Callable[[Lives], np.ndarray]:
    """The function that gives the exposures of these patients, or of some of them."""
    kind = options.reference if isinstance(options.reference, str) else None
    if kind == "cohort":
        return _fitted_exposure
    if kind == "exponential":
        return _constant_exposure
    if kind == "population":
        knots, hazard = population_curve()
        knots = knots * PER_YEAR[_known_unit(time_column, unit)]
    else:
        knots, hazard = _read_curve(options.reference, time_column, unit, options)
    if late := np.count_nonzero(lives.time > knots[-1]):
        log.warning(
            f"{late:,} patients are followed past the reference curve's end, where its last hazard is carried on. "
            "Check that both have the same time unit."
        )
    slope = (hazard[-1] - hazard[-2]) / (knots[-1] - knots[-2])

    def accrued(time: np.ndarray) -> np.ndarray:
        return np.interp(time, knots, hazard) + slope * np.maximum(time - knots[-1], 0)

    return lambda own: accrued(own.time) - (0 if own.entry is None else accrued(own.entry))


def _fitted_exposure(lives: Lives) -> np.ndarray:
    fit = lives.risk_sets().fit(lives.design)
    if not fit.converged:
        raise InputError("The Cox model of the covariates does not converge. Leave rare categories out of --adjust.")
    return fit.exposure


def _constant_exposure(lives: Lives) -> np.ndarray:
    followed = lives.time - (0 if lives.entry is None else np.maximum(lives.entry, 0))
    return followed * lives.dead.sum() / (followed.sum() or 1)


def burden_spline(share: np.ndarray) -> dict[str, np.ndarray]:
    """A natural cubic spline in the root of the share of altered genes, with knots at its quantiles."""
    root = np.sqrt(share)
    knots = np.unique(np.quantile(root, np.linspace(0, 1, _SPLINE_DEGREES + 1)))
    ramps = [(np.maximum(root - knot, 0) ** 3) / (knots[-1] - knot) for knot in knots[:-1]]
    columns = [root, *(ramp - ramps[-1] for ramp in ramps[:-1])]
    return {f"burden[{number}]": column for number, column in enumerate(columns, 1)}


def _known_unit(column: str, unit: str | None) -> str:
    if unit is None:
        raise InputError(f"--reference needs the unit of the column {column}. Give --time-unit days, months or years.")
    log.info(f"{column} is in {unit}.")
    return unit


def _read_curve(
    source: Any, time_column: str, unit: str | None, options: CohortOptions
) -> tuple[np.ndarray, np.ndarray]:
    table = read_table(source, options.reading().text)
    survival_column = table.find("survival", "surv", "G", "S")
    own_column = table.find("time", "t") or next(filter(unit_in, table.header), None)
    if survival_column is None or own_column is None:
        raise InputError(
            f"{table.name} (--reference) needs columns time and survival, but has {examples(table.header)}."
        )
    knots, survival = table.numbers(own_column), table.numbers(survival_column)
    rising = np.diff(knots, prepend=-1e-300) > 0
    falling = (np.diff(survival, prepend=1) <= 0) & (survival > 0)
    for column, good, rule in (
        (own_column, rising, "rise from 0"),
        (survival_column, falling, "fall from 1, and stay above 0"),
    ):
        if not good.all():
            row = int(good.argmin())
            raise InputError(
                f"{table.place(row, column)}: {table.text(column)[row]!r} does not fit. The values must {rule}."
            )
    if knots[0] > 0:
        knots, survival = np.append(0, knots), np.append(1, survival)
    if survival[-1] == 1 or len(knots) < 2:
        raise InputError(f"{table.name} (--reference) never falls. Give a curve that does.")
    if own_unit := unit_in(own_column):
        knots = knots * PER_YEAR[_known_unit(time_column, unit)] / PER_YEAR[own_unit]
    else:
        log.info(f"{table.name}: its times are taken to have the unit of {time_column}.")
    return knots, 0.0 - np.log(survival)
