"""Follow-up times and events, from whichever columns of a clinical table hold them."""

from typing import NamedTuple

import numpy as np

from fastscan.errors import InputError, examples
from fastscan.io.meaning.outcomes import read_outcome
from fastscan.io.meaning.time_scales import read_times
from fastscan.io.recognition.columns import entry_columns, split_times, survival_pairs
from fastscan.io.text.tables import Table
from fastscan.messages import log

#: Losing more than this share of the deaths is a warning.
_LOST_DEATHS = 0.05


class SurvivalColumns(NamedTuple):
    time: str
    event: str
    #: The time of death, where `time` is that of the last follow-up.
    death: str | None = None
    entry: str | None = None
    origin: str | None = None


class FollowUp(NamedTuple):
    time: np.ndarray
    event: np.ndarray
    entry: np.ndarray | None
    unit: str | None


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


def with_entry(table: Table, columns: SurvivalColumns, entry: str | None, origin: str | None) -> SurvivalColumns:
    if entry is None and (known := [name for name in entry_columns(table.header) if name not in (*columns, origin)]):
        log.warning(
            f"{table.name} has the column {known[0]}, which suggests that patients joined the cohort after their time "
            f"began to count. They cannot have died before, and ignoring that makes false hits. Give --entry with the "
            f"time of joining, on the scale of {columns.time}, unless that counts from joining already."
        )
    return columns._replace(
        entry=entry and table.require(entry, "--entry"), origin=origin and table.require(origin, "--origin")
    )


def read_survival(table: Table, columns: SurvivalColumns, coding: str | None, unit: str | None = None) -> FollowUp:
    """A visit is no time of death, so one who died on an unknown day has no time."""
    names = list(filter(None, (columns.time, columns.death, columns.entry)))
    times, unit = read_times(table, names, columns.origin, unit)
    time, entry = times[0], times[-1] if columns.entry else None
    event = read_outcome(table, columns.event, coding, "--event-coding")
    if columns.death:
        return FollowUp(np.where(event == 1, times[1], time), event, entry, unit)
    shares = [np.isnan(time[event == status]).mean() if (event == status).any() else 0 for status in (0, 1)]
    if abs(shares[0] - shares[1]) > 0.2:
        log.warning(
            f"{columns.time} is missing for {shares[0]:.0%} of censored patients and {shares[1]:.0%} of the dead. If "
            "time is split between two columns, merge them first: the time of death for the dead, and that of the "
            "last follow-up for the others."
        )
    return FollowUp(time, event, entry, unit)


def warn_of_lost_deaths(event: np.ndarray, kept: np.ndarray) -> None:
    lost = (deaths := np.count_nonzero(event == 1)) - np.count_nonzero(event[kept] == 1)
    if lost > max(_LOST_DEATHS * deaths, 1):
        log.warning(
            f"{lost:,} of {deaths:,} deaths are lost with patients who lack a time, a covariate or a call. samples.tsv "
            "gives each reason."
        )
