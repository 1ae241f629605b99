"""Joining inputs by sample ID, and the ledger of who was dropped and why."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fastscan.errors import InputError, examples
from fastscan.io import tcga
from fastscan.io.tables import Table
from fastscan.io.values import folded
from fastscan.messages import log

#: Folded names of columns that hold sample IDs, the likeliest first.
ID_NAMES = (
    *("iid", "sampleid", "sample", "samples", "tumorsamplebarcode", "patientid", "patient", "patients", "id"),
    *("bcrpatientbarcode", "barcode", "caseid", "subject", "subjectid", "individual", "segregant", "strain"),
)
MOST_SAMPLES = 2_000_000


class Ledger:
    """Every sample of every input is either used or dropped for one reason, the first that applied."""

    def __init__(self) -> None:
        self.used: list[str] = []
        self._dropped: dict[str, str] = {}
        self._reported = False

    def drop(self, ids: Iterable[str], reason: str) -> None:
        for name in ids:
            self._dropped.setdefault(name, reason)

    def keep(self, ids: np.ndarray, faults: dict[str, np.ndarray]) -> np.ndarray:
        """Drop the samples that have a fault; the rest, whose positions are returned, are now the used ones."""
        kept = np.ones(len(ids), bool)
        for reason, faulty in faults.items():
            self.drop(ids[faulty & kept], reason)
            kept &= ~faulty
        if not kept.any():
            reasons = "; ".join(f"{count:,} with {reason}" for reason, count in self.summary()["dropped"].items())
            raise InputError(f"No sample is left to analyse ({reasons}). Check those columns and options.")
        self.used = list(ids[kept])
        return np.flatnonzero(kept)

    def summary(self) -> dict[str, Any]:
        return {"used": len(self.used), "dropped": dict(Counter(self._dropped.values()))}

    def table(self) -> pd.DataFrame:
        rows = [*((name, "used") for name in self.used), *((n, f"dropped: {why}") for n, why in self._dropped.items())]
        return pd.DataFrame(rows, columns=["sample", "status"], dtype=str)

    def report(self) -> None:
        if self._reported or not self.used:
            return
        self._reported = True
        log.info(f"Samples: {len(self.used):,} used, {len(self._dropped):,} dropped.")
        for reason, count in self.summary()["dropped"].items():
            names = (name for name, why in self._dropped.items() if why == reason)
            log.info(f"  {count:,} dropped: {reason} ({examples(names, 3)})")


def one_per_patient(ids: Sequence[str], ledger: Ledger, patients: Sequence[str] | None = None) -> np.ndarray:
    """Positions of the samples to keep: no TCGA normals, and of a patient's tumours the first by ID.

    In a TCGA barcode that is the lowest sample type: a primary tumour before a recurrence or metastasis.
    """
    chosen: dict[str, int] = {}
    for position in sorted(range(len(ids)), key=ids.__getitem__):
        name = ids[position]
        patient = tcga.patient_of(name) if patients is None else patients[position]
        if tcga.is_normal(name):
            ledger.drop([name], "normal tissue")
        elif chosen.setdefault(patient, position) != position:
            ledger.drop([name], "a further tumour of a patient (the first by ID is kept)")
    return np.array(sorted(chosen.values()), np.int64)


def id_candidates(table: Table, named: str | None) -> dict[str, np.ndarray]:
    """The columns that may hold sample IDs, the likeliest first."""
    if named is not None:
        column = table.require(named, "--id")
        return {column: table.text(column)}
    by_name = {folded(column): column for column in reversed(table.header)}
    columns = [by_name[name] for name in ID_NAMES if name in by_name]
    columns += [column for column in table.header[:1] if folded(column) != "fid" or not columns]
    for column in table.header[1:50]:  # text that never repeats, wherever it stands
        cells = table.text(column)
        if len(set(cells)) == len(cells) and any(letter.isalpha() for letter in cells[0]):
            columns.append(column)
    candidates = {column: table.text(column) for column in columns}
    if "fid" in by_name and "iid" in by_name:
        candidates["FID_IID"] = table.text(by_name["fid"]) + "_" + table.text(by_name["iid"])
    return candidates


def possible_ids(table: Table, named: str | None) -> set[str]:
    """All that may be a sample's ID, by which a matrix's orientation can be settled."""
    return {name for ids in id_candidates(table, named).values() for name in ids}


def join_table(
    ids: np.ndarray, source: str, table: Table, named: str | None, ledger: Ledger
) -> tuple[np.ndarray, Table]:
    """Positions in `ids` of the samples that `table` has too, and their rows, in order of ID."""
    known = {tcga.patient_of(name) for name in ids}
    candidates = id_candidates(table, named)
    column = _id_column(candidates, known, table.name)
    table_ids = candidates[column]
    log.info(f"{table.name}: {len(table):,} rows; sample IDs are in column {column or 'one'}.")
    rows = _distinct_rows(table, column, table_ids)
    mine, theirs = join_ids(ids, source, table_ids[rows], table.name, ledger)
    rows = rows[theirs]
    if (patient := table.find("PATIENT_ID")) and patient != column:
        single = one_per_patient(
            list(ids[mine]), ledger, list(np.where(table.missing(patient), table_ids, table.text(patient))[rows])
        )
        mine, rows = mine[single], rows[single]
    return mine, table.take(rows)


def join_ids(
    left: np.ndarray, left_name: str, right: np.ndarray, right_name: str, ledger: Ledger
) -> tuple[np.ndarray, np.ndarray]:
    """Positions in each list of the samples in both. They are in order of ID, so no input's order matters."""
    sides = [{tcga.patient_of(ids[at]): at for at in one_per_patient(list(ids), ledger)} for ids in (left, right)]
    shared = sorted(sides[0].keys() & sides[1].keys())
    if not shared:
        raise InputError(
            f"{left_name} and {right_name} share 0 samples. The first has {len(left):,} IDs like "
            f"{examples(left[:3])}; the second has {len(right):,} like {examples(right[:3])}. "
            + _likely_cause(left, right)
        )
    ledger.drop((left[at] for key, at in sides[0].items() if key not in sides[1]), f"not in {right_name}")
    ledger.drop((right[at] for key, at in sides[1].items() if key not in sides[0]), f"not in {left_name}")
    if len(shared) * 2 < min(map(len, sides)):
        log.warning(f"Only {len(shared):,} samples are in both {left_name} and {right_name}. Check their IDs.")
    return np.array([sides[0][key] for key in shared]), np.array([sides[1][key] for key in shared])


def _id_column(candidates: dict[str, np.ndarray], known: set[str], source: str) -> str:
    """The column that matches most samples. Row numbers match by accident, so they come last."""
    keys = {name: [tcga.patient_of(cell) for cell in cells] for name, cells in candidates.items()}
    matches = {name: len(known.intersection(cells)) for name, cells in keys.items()}
    named = {
        name: count for name, count in matches.items() if count and (folded(name) in ID_NAMES or name == "FID_IID")
    }
    best = max(matches, key=matches.__getitem__)
    if named and best not in named and all(cell.isdecimal() for cell in keys[best]):
        best = max(named, key=named.__getitem__)
    for other in named:
        clashes = sum(a != b and a in known and b in known for a, b in zip(keys[best], keys[other], strict=True))
        if 2 * matches[other] > matches[best] and 2 * clashes > matches[other]:
            raise InputError(
                f"{source}: the columns {best} and {other} both match the samples, but differently. "
                f"Name the right one with --id."
            )
    return best


def _distinct_rows(table: Table, column: str, ids: np.ndarray) -> np.ndarray:
    first: dict[str, int] = {}
    for row, name in enumerate(ids):
        if not name:
            log.warning(f"{table.name}, line {table.lines[row]}: the row has no sample ID, and is left out.")
        elif (earlier := first.setdefault(name, row)) != row:
            if list(table.cells[earlier]) != list(table.cells[row]):
                raise InputError(
                    f"{table.place(row, column)}: sample {name!r} is on line {table.lines[earlier]} too, with other "
                    "values. Keep one row for each sample, or name another column with --id."
                )
            log.info(f"{table.name}, line {table.lines[row]}: repeats line {table.lines[earlier]}, and is left out.")
    return np.array(list(first.values()), np.int64)


def _likely_cause(left: np.ndarray, right: np.ndarray) -> str:
    causes = {
        "letter case": str.casefold,
        "punctuation, or by an X that R put in front": lambda name: folded(name).removeprefix("x"),
        "leading zeros, which spreadsheets remove": lambda name: name.removesuffix(".0").lstrip("0"),
        "a family ID in front": lambda name: name.rpartition("_")[2],
    }
    for cause, simplified in causes.items():
        if set(map(simplified, left)) & set(map(simplified, right)):
            return f"They seem to differ by {cause}: make them equal."
    return "Check that the files belong together; --id names the ID column, and --samples-in turns a matrix."
