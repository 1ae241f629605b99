"""The ledger of who was used, and who was dropped and why."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from fastscan.errors import InputError, examples
from fastscan.io.cohorts.holdout import Holdout
from fastscan.messages import log

#: Losing more than this share of patients for want of data is a warning.
_MANY = 0.1


class Ledger:
    """Every sample of every input is either used or dropped for one reason, the first that applied."""

    def __init__(self, holdout: Holdout | None = None) -> None:
        self.holdout = holdout
        self.used: list[str] = []
        self.unit = "patients"
        self._dropped: dict[str, str] = {}
        self._losses: set[str] = set()
        self._reported = False

    def drop(self, ids: Iterable[str], reason: str, *, loss: bool = False) -> None:
        """A `loss` is of a patient whom the user meant to analyse."""
        for name in ids:
            self._dropped.setdefault(name, reason)
        self._losses |= {reason} if loss else set()

    def keep(self, ids: np.ndarray, faults: dict[str, np.ndarray]) -> np.ndarray:
        """Drop the samples that have a fault; the rest, whose positions are returned, are now the used ones."""
        kept = np.ones(len(ids), bool)
        for name in ids:  # another input may have had a spare sample of this name
            self._dropped.pop(name, None)
        for reason, faulty in faults.items():
            self.drop(ids[faulty & kept], reason, loss=True)
            kept &= ~faulty
        self.require_any(kept)
        self.used = list(ids[kept])
        return np.flatnonzero(kept)

    def require_any(self, kept: np.ndarray) -> None:
        if not kept.any():
            reasons = "; ".join(f"{count:,}: {reason}" for reason, count in self.summary()["dropped"].items())
            raise InputError(f"No sample is left to analyse ({reasons}). Check those columns and options.")

    def summary(self) -> dict[str, Any]:
        return {"used": len(self.used), "dropped": dict(Counter(self._dropped.values()))}

    def table(self) -> pd.DataFrame:
        rows = [*((name, "used") for name in self.used), *((n, f"dropped: {why}") for n, why in self._dropped.items())]
        return pd.DataFrame(rows, columns=["sample", "status"], dtype=str)

    def report(self) -> None:
        if self._reported or not self.used:
            return
        self._reported, reasons = True, self.summary()["dropped"]
        log.info(f"Samples: {len(self.used):,} used, {len(self._dropped):,} dropped.")
        for reason, count in reasons.items():
            names = (name for name, why in self._dropped.items() if why == reason)
            log.info(f"  {count:,} dropped: {reason} ({examples(names, 3)})")
        losses = {reason: count for reason, count in reasons.items() if reason in self._losses}
        if (lost := sum(losses.values())) > _MANY * (lost + len(self.used)):
            told = "; ".join(f"{count:,}: {reason}" for reason, count in losses.items())
            log.warning(f"{lost:,} of {lost + len(self.used):,} {self.unit} are dropped ({told}). See samples.tsv.")
