"""A table of samples or patients, and the row that each sample gets from it."""

from collections.abc import Collection, Sequence

import numpy as np

from fastscan.errors import InputError, examples
from fastscan.io.cohorts.patients import Patients
from fastscan.io.cohorts.selection import Condition
from fastscan.io.cohorts.spellings import report_spellings, respelled
from fastscan.io.recognition import barcodes
from fastscan.io.recognition.columns import ID_NAMES, PATIENT, SAMPLE
from fastscan.io.text.tables import Table, find_column
from fastscan.io.text.values import folded, is_missing, looks_like_number
from fastscan.messages import log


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


class Sheet:
    def __init__(self, table: Table, used: Sequence[str], id_column: str | None = None) -> None:
        """`used` are the columns that the scan reads."""
        self.table, self.used, self._candidates = table, list(used), id_candidates(table, id_column)
        self.ids = next(iter(self._candidates.values()))
        #: For each row, the condition that it fails, if any.
        self._faults = np.full(len(table), "", object)
        self._own: dict[str, list[int]] = {}
        self._theirs: dict[str, list[int]] = {}

    def possible_ids(self) -> set[str]:
        """All that may be a sample's ID, by which a matrix's orientation can be settled."""
        return {name for ids in self._candidates.values() for name in ids}

    def meet(self, ids: Collection[str], patients: Patients, missing: Sequence[str]) -> None:
        """Settle which column holds these IDs, and learn whose samples they are."""
        self._column = self._id_column(ids, patients)
        self.ids = self._candidates[self._column]
        if not barcodes.are_barcodes(list(ids)):
            spellings = respelled(self.ids, {*ids, *map(patients.of, ids)})
            report_spellings(spellings, self.table.name)
            self.ids[:] = [spellings.get(name, name) for name in self.ids]
        log.info(f"{self.table.name}: {len(self.table):,} rows; sample IDs are in column {self._column or 'one'}.")
        if len(blank := self.table.lines[self.ids == ""]):
            log.warning(f"{self.table.name}: rows without a sample ID are left out: line {examples(blank)}.")
        patients.link_table(self.table, self._column, self.used)
        self._blank_out(missing)

    def index(self, patients: Patients) -> None:
        """Once all links are known."""
        for row in sorted(np.flatnonzero(self.ids != "").tolist(), key=self.ids.__getitem__):
            if not barcodes.is_normal(name := self.ids[row]):
                self._own.setdefault(barcodes.sample_of(name), []).append(row)
                self._theirs.setdefault(patients.of(name), []).append(row)

    def select(self, condition: Condition) -> None:
        self._faults[~condition.holds(self.table) & (self._faults == "")] = f"not --where {condition.text}"

    def has_own_row(self, sample: str) -> bool:
        return barcodes.sample_of(sample) in self._own

    def rows_of(self, sample: str, patient: str) -> tuple[list[int], str]:
        """The selected rows of the sample, or else of its patient's first ID; and if there is none, what it failed."""
        rows = self._own.get(barcodes.sample_of(sample)) or self._theirs.get(patient, [])
        passing = [row for row in rows if not self._faults[row]]
        return [
            row for row in passing if self.ids[row] == self.ids[passing[0]]
        ], "" if passing or not rows else self._faults[rows[0]]

    def patients(self) -> list[str]:
        return list(self._theirs)

    def merged(self, groups: Sequence[list[int]]) -> Table:
        """One row from each group. Its rows must agree in the columns used, wherever they have a value."""
        table, repeats = self.table.take(np.array([rows[0] for rows in groups], np.int64)), 0
        for at, rows in enumerate(groups):
            repeats += len(rows) - 1
            for column in self.used if len(rows) > 1 else ():
                cells = self.table.text(column)
                filled = {cells[row]: row for row in rows[::-1] if not is_missing(cells[row])}
                if len(filled) > 1:
                    first, second = sorted(filled.values())[:2]
                    raise InputError(
                        f"{self.table.place(second, column)}: sample {self.ids[first]!r} has {cells[second]!r} "
                        "here, and "
                        f"{cells[first]!r} on line {self.table.lines[first]}. Keep one row for each sample, choose "
                        "rows with --where, or name another column with --id."
                    )
                table.text(column)[at] = next(iter(filled), cells[rows[0]])
        if repeats:
            log.info(
                f"{table.name}: {repeats:,} rows repeat a sample and agree in the columns used, so they count once."
            )
        return table

    def _blank_out(self, codes: Sequence[str]) -> None:
        numbers = {float(code.replace(",", ".")) for code in codes if looks_like_number(code)}
        words, ids = {code.casefold() for code in codes}, {self._column, self.table.find(*PATIENT)}
        for column in (own for own in self.table.header if codes and own not in ids):
            cells = self.table.text(column)
            coded = {
                cell
                for cell in set(cells)
                if cell.casefold() in words or (looks_like_number(cell) and float(cell.replace(",", ".")) in numbers)
            }
            chosen = np.array([cell in coded for cell in cells], bool)
            if chosen.any() and column in self.used:
                log.info(f"{column}: {chosen.sum():,} values ({examples(sorted(coded))}) are missing, by --missing.")
            cells[chosen] = "NA"

    def _id_column(self, ids: Collection[str], patients: Patients) -> str:
        """The column that matches most samples, or failing that their patients. Row numbers match by accident."""
        keys = {name: [barcodes.patient_of(cell) for cell in cells] for name, cells in self._candidates.items()}
        for known in ({barcodes.patient_of(name) for name in ids}, {patients.of(name) for name in ids}):
            matches = {name: len(known.intersection(cells)) for name, cells in keys.items()}
            if any(matches.values()):
                break
        named = {
            name: count for name, count in matches.items() if count and (folded(name) in ID_NAMES or name == "FID_IID")
        }
        best = max(matches, key=matches.__getitem__)
        numbered = all(cell.isdecimal() for cell in keys[best])
        if named and best not in named and numbered:
            best = max(named, key=named.__getitem__)
        both = {find_column(list(named), *SAMPLE), find_column(list(named), *PATIENT)}
        for other in named:
            clashes = sum(a != b and a in known and b in known for a, b in zip(keys[best], keys[other], strict=True))
            if (
                2 * matches[other] > matches[best]
                and 2 * clashes > matches[other]
                and (numbered or both != {best, other})
            ):
                raise InputError(
                    f"{self.table.name}: the columns {best} and {other} both match the samples, but differently. "
                    f"Name the right one with --id."
                )
        return best
