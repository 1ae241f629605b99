"""The columns of a clinical table that hold follow-up times and events."""

import re

import numpy as np

from fastscan.errors import InputError, examples
from fastscan.io.tables import Table
from fastscan.io.values import folded
from fastscan.messages import log

_TIME = re.compile(r"(.*?)(time|days|months|years)+")
_OVERALL = ("os", "overallsurvival", "survival", "", "fu", "followup")


def likely_pairs(table: Table) -> list[tuple[str, str, bool]]:
    """(time, event, whether that is overall survival) for each pair of columns named like one."""
    pairs = []
    for column in table.header:
        if match := _TIME.fullmatch(folded(column)):
            stem = match[1]
            events = [f"{stem}{ending}" for ending in ("event", "status")] + ([stem] if stem else [])
            if event := table.find(*events, *(("vitalstatus", "fustat", "death", "dead") if stem in _OVERALL else ())):
                pairs.append((column, event, stem in _OVERALL))
    if (time := table.find("_TIME_TO_EVENT")) and (event := table.find("_EVENT")):
        pairs.append((time, event, True))
    return sorted(pairs, key=lambda pair: (not pair[2], not folded(pair[0]).startswith("os")))


def survival_columns(table: Table, time: str | None, event: str | None) -> tuple[str, str]:
    """The columns that the user named. A missing name is completed only from a well-known pair."""
    time, event = time and table.require(time, "--time"), event and table.require(event, "--event")
    if time and event:
        return time, event
    pairs = likely_pairs(table)
    for own_time, own_event, overall in pairs:
        if own_time == time or own_event == event or (overall and not time and not event):
            log.info(f"Survival is taken from the columns {own_time} and {own_event}.")
            return own_time, own_event
    offers = " or ".join(f"--time {own_time} --event {own_event}" for own_time, own_event, _ in pairs)
    raise InputError(
        f"{table.name} has no well-known pair of overall-survival columns. Give "
        + (f"{offers}." if offers else f"--time and --event; its columns are {examples(table.header, 40)}.")
    )


def warn_of_split_times(time: np.ndarray, event: np.ndarray, column: str) -> None:
    """GDC tables keep the times of the dead and of the living in separate columns."""
    shares = [np.isnan(time[event == status]).mean() if (event == status).any() else 0 for status in (0, 1)]
    if abs(shares[0] - shares[1]) > 0.5:
        log.warning(
            f"{column} is missing for {shares[0]:.0%} of censored patients and {shares[1]:.0%} of the dead. If time is "
            "split between two columns, merge them first: days_to_death for the dead, days_to_last_follow_up for "
            "the others."
        )
