"""The one path from the samples of a scan's inputs to its patients: links, selection, one sample each, and joins."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastscan.errors import InputError
from fastscan.io.cohorts.ledger import Ledger
from fastscan.io.cohorts.patients import Patients, check_overlap
from fastscan.io.cohorts.selection import Condition, listed
from fastscan.io.cohorts.sheets import Sheet
from fastscan.io.formats.registry import recognise
from fastscan.io.recognition import barcodes
from fastscan.io.settings import Selection
from fastscan.io.text.settings import Reading, Text
from fastscan.io.text.tables import Table

_FURTHER, _NORMAL = "a further sample of a patient (one is kept)", "normal tissue"


class Assay(NamedTuple):
    """The samples of one input. Inputs of one `kind` measure the same thing."""

    kind: str
    ids: np.ndarray


def read_sample_table(source: Any, text: Text) -> Table:
    """Any table of samples, or a study's."""
    found = recognise(source, Reading(text), ("table", "study"))
    table: Table = found.read().clinical() if found.holds == "study" else found.read()
    return table


class Roster:
    """Call `meet` with all samples, `choose` for one sample of each patient, and then `rows` or `shared`."""

    def __init__(self, ledger: Ledger, selection: Selection, text: Text, sheets: Sequence[Sheet] = ()) -> None:
        self.ledger, self.patients, self.sheets = ledger, Patients(), list(sheets)
        self._selection, self._text = selection, text
        self._conditions = [Condition.of(text) for text in selection.where]
        self._met: set[str] = set()

    def possible_ids(self) -> set[str]:
        return {name for sheet in self.sheets[:1] for name in sheet.possible_ids()}

    def unit(self, sample: str) -> str:
        """What counts once."""
        return sample if self._selection.every_sample else self.patients.of(sample)

    def meet(self, ids: Collection[str]) -> None:
        for sheet in self.sheets:
            sheet.meet(ids, self.patients, self._selection.missing)
        for sheet in self.sheets:
            sheet.index(self.patients)
        for condition in self._conditions:
            if not self.sheets:
                raise InputError(
                    f"--where {condition.text} needs a table of samples. Give {self._selection.table_option}."
                )
            next((own for own in self.sheets if own.table.find(condition.column)), self.sheets[0]).select(condition)

    def choose(self, assays: Sequence[Assay]) -> list[np.ndarray]:
        """For each assay the positions that stay: no normals, none that the user leaves out, and one for each patient.

        That one is the sample that most kinds have measured, then one that the table names, then the first by ID. In
        a barcode that is the lowest sample type: a primary tumour before a recurrence or a metastasis.
        """
        wanted = self._wanted(dict.fromkeys(name for assay in assays for name in assay.ids))
        keys = {name: name if self._selection.every_sample else barcodes.sample_of(name) for name in wanted}
        kinds = Counter(
            key for _, key in {(own.kind, keys[name]) for own in assays for name in own.ids if name in wanted}
        )
        ranks = {
            name: (-kinds[key], not all(own.has_own_row(name) for own in self.sheets), name)
            for name, key in keys.items()
        }
        best: dict[tuple[str, str], str] = {}
        for name, kind in sorted(
            ((name, own.kind) for own in assays for name in own.ids if name in wanted), key=lambda pair: ranks[pair[0]]
        ):
            best.setdefault((kind, self.unit(name)), keys[name])
        chosen = []
        for assay in assays:
            own: dict[str, int] = {}
            for at in sorted(
                (at for at, name in enumerate(assay.ids) if name in wanted), key=lambda at: ranks[assay.ids[at]]
            ):
                unit = self.unit(name := assay.ids[at])
                # An input that is named by patient may be of any sample, so it goes with the chosen one.
                if (
                    unit not in (keys[name], best[assay.kind, unit]) and keys[name] != best[assay.kind, unit]
                ) or own.setdefault(unit, at) != at:
                    self.ledger.drop([name], _FURTHER)
            chosen.append(np.array(sorted(own.values()), np.int64))
        return chosen

    def _wanted(self, ids: Collection[str]) -> set[str]:
        self._met |= set(map(self.patients.of, ids))
        keep, remove = (
            None if source is None else listed(source, option, self._text, ids, self.patients)
            for source, option in ((self._selection.keep, "--keep"), (self._selection.remove, "--remove"))
        )
        wanted = set()
        for name in ids:
            faults = [
                _NORMAL * barcodes.is_normal(name),
                "not in --keep" * bool(keep and not keep(name)),
                "in --remove" * bool(remove and remove(name)),
                *(sheet.rows_of(name, self.patients.of(name))[1] for sheet in self.sheets if self._conditions),
            ]
            if fault := next(filter(None, faults), None):
                self.ledger.drop([name], fault)
            else:
                wanted.add(name)
        self.ledger.require_any(np.array([bool(wanted)]))
        return wanted

    def rows(self, ids: np.ndarray, source: str) -> tuple[np.ndarray, list[Table]]:
        """Positions of the chosen samples that every table has, and each table's rows for them.

        They are in order of ID, so no input's order matters. Without a table they stay as they are.
        """
        if not self.sheets:
            return np.arange(len(ids)), []
        order = sorted(range(len(ids)), key=lambda at: (barcodes.patient_of(ids[at]), ids[at]))
        groups = [[sheet.rows_of(ids[at], self.patients.of(ids[at]))[0] for at in order] for sheet in self.sheets]
        for sheet, own in zip(self.sheets, groups, strict=True):
            check_overlap(sum(map(bool, own)), (source, list(ids)), (sheet.table.name, sheet.patients()))
            self.ledger.drop(
                (ids[at] for at, rows in zip(order, own, strict=True) if not rows), f"not in {sheet.table.name}"
            )
            absent = [name for name in dict.fromkeys(sheet.ids) if name and self.patients.of(name) not in self._met]
            self.ledger.drop(filter(barcodes.is_normal, sheet.ids), _NORMAL)
            self.ledger.drop(absent, f"not in {source}")
        kept = np.array([all(rows) for rows in zip(*groups, strict=True)], bool)
        self.ledger.require_any(kept)
        tables = [
            sheet.merged([own[at] for at in np.flatnonzero(kept)])
            for sheet, own in zip(self.sheets, groups, strict=True)
        ]
        return np.array(order, np.int64)[kept], tables

    def shared(self, left: tuple[str, np.ndarray], right: tuple[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Positions of the patients that two inputs both have, in order of ID. Each is a name and its samples."""
        chosen = self.choose([Assay(str(side), ids) for side, (_, ids) in enumerate((left, right))])
        sides = [{self.unit(ids[at]): at for at in own} for (_, ids), own in zip((left, right), chosen, strict=True)]
        both = sorted(sides[0].keys() & sides[1].keys())
        check_overlap(len(both), (left[0], list(sides[0])), (right[0], list(sides[1])))
        for (_, ids), own, (name, _), theirs in zip((left, right), sides, (right, left), sides[::-1], strict=True):
            self.ledger.drop((ids[at] for unit, at in own.items() if unit not in theirs), f"not in {name}")
        return np.array([sides[0][unit] for unit in both]), np.array([sides[1][unit] for unit in both])

    def split(self, ids: np.ndarray, groups: Sequence[np.ndarray] = ()) -> np.ndarray:
        """Positions of the samples to analyse: all, or one side of --holdout. Call it before anything is estimated."""
        if (holdout := self.ledger.holdout) is None:
            return np.arange(len(ids))
        held = holdout.held([self.patients.of(name) for name in ids], groups)
        if held.all() or not held.any():
            raise InputError(
                f"--holdout {holdout.share:g} of {len(ids):,} samples leaves one side empty. Give a share such as 0.3."
            )
        self.ledger.drop(ids[held != holdout.replicating], "scanned" if holdout.replicating else "held out")
        return np.flatnonzero(held == holdout.replicating)

    def aside(self) -> "Roster":
        """One with the same links, for an input that patients may lack and still be analysed."""
        other = Roster(Ledger(), Selection(), self._text)
        other.patients = self.patients
        return other
