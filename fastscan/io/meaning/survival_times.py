"""Follow-up times and events, from whichever columns of a clinical table hold them."""

from typing import NamedTuple

import numpy as np

from fastscan.errors import InputError, examples
from fastscan.io.meaning.outcomes import read_outcome
from fastscan.io.recognition.columns import split_times, survival_pairs
from fastscan.io.text.tables import Table
from fastscan.messages import log

#: Losing more than this share of the deaths is a warning.
_LOST_DEATHS = 0.05


class SurvivalColumns(NamedTuple):
    time: str
    event: str
    #: The time of death, where `time` is that of the last follow-up.
    death: str | None = None


def survival_columns(table: Table, time: str | None, event: str | None) -> SurvivalColumns:
    """The columns that the user named. A missing name is completed only from a well-known pair."""
    time, event = time and table.require(time, "--time"), event and table.require(event, "--event")
    split = {role: column.name for role, column in split_times(table.header).items()}
    death, seen, status = (split.get(role) for role in ("time of death", "last follow-up", "vital status"))
    if death and seen and time in (death, seen) and (event or status) and (event in (None, status) or not status):
        log.warning(f"{table.name} splits time between two columns, so the dead get {death} and the others {seen}.")
        return SurvivalColumns(seen, str(event or status), death)
    if time and event:
        return SurvivalColumns(time, event)
    pairs = [(SurvivalColumns(*names), overall) for *names, overall in survival_pairs(table.header)]
    pairs += [(SurvivalColumns(seen, status, death), True)] if seen and status else []
    for own, overall in pairs:
        if own.time == time or (not time and (own.event == event or (overall and not event))):
            log.info(f"Survival is taken from the columns {' and '.join(filter(None, own))}.")
            return own
    offers = " or ".join(f"--time {own.time} --event {own.event}" for own, _ in pairs)
    raise InputError(
        f"{table.name} has no well-known pair of overall-survival columns. Give "
        + (f"{offers}." if offers else f"--time and --event; its columns are {examples(table.header, 40)}.")
    )


def read_survival(table: Table, columns: SurvivalColumns, coding: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Times and events. A visit is no time of death, so one who died on an unknown day has no time."""
    time, event = table.numbers(columns.time), read_outcome(table, columns.event, coding, "--event-coding")
    if columns.death:
        return np.where(event == 1, table.numbers(columns.death), time), event
    shares = [np.isnan(time[event == status]).mean() if (event == status).any() else 0 for status in (0, 1)]
    if abs(shares[0] - shares[1]) > 0.2:
        log.warning(
            f"{columns.time} is missing for {shares[0]:.0%} of censored patients and {shares[1]:.0%} of the dead. If "
            "time is split between two columns, merge them first: the time of death for the dead, and that of the "
            "last follow-up for the others."
        )
    return time, event


def warn_of_lost_deaths(event: np.ndarray, kept: np.ndarray) -> None:
    lost = (deaths := np.count_nonzero(event == 1)) - np.count_nonzero(event[kept] == 1)
    if lost > max(_LOST_DEATHS * deaths, 1):
        log.warning(
            f"{lost:,} of {deaths:,} deaths are lost with patients who lack a time, a covariate or a call. samples.tsv "
            "gives each reason."
        )
