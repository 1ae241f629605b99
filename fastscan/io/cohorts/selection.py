"""Which samples the user wants: --where, --keep and --remove."""

import operator
import re
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from fastscan.errors import InputError, examples, suggestion
from fastscan.io.cohorts.patients import Patients
from fastscan.io.cohorts.spellings import report_spellings, respelled
from fastscan.io.meaning.covariates import days_of, read_covariate
from fastscan.io.recognition import barcodes
from fastscan.io.recognition.columns import ID_NAMES
from fastscan.io.text.files import name_of
from fastscan.io.text.names import read_entries
from fastscan.io.text.settings import Text
from fastscan.io.text.tables import Table
from fastscan.io.text.values import folded, is_missing, looks_like_date, looks_like_number, plain_label
from fastscan.messages import log

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Condition(NamedTuple):
    text: str
    column: str
    sign: str
    value: str

    @classmethod
    def of(cls, text: str) -> "Condition":
        if not (match := re.fullmatch(r"\s*(.+?)\s*(!=|<=|>=|==|=|<|>)\s*(.*?)\s*", text)) or not match[3]:
            raise InputError(
                f"--where is {text!r}. Give COL=A,B or COL!=A, or compare by <, <=, > or >=, as in 'age>=50'."
            )
        return cls(text, match[1], match[2], match[3].strip("'\""))

    def holds(self, table: Table) -> np.ndarray:
        """For each row. A missing value meets no condition but COL=NA."""
        column = table.require(self.column, "--where")
        if self.sign in _ORDERS:
            return _ORDERS[self.sign](*self._numbers(table, column))
        keys = np.array([_key(cell) for cell in table.text(column)], object)
        present = dict(zip(keys, table.text(column), strict=True))
        wanted = {_key(self.value): self.value}
        if not wanted.keys() <= present.keys():  # a label may hold a comma
            wanted = {_key(value): value.strip() for value in self.value.split(",")}
        for key, value in wanted.items():
            if key not in present and key:
                raise InputError(
                    f"--where {self.text}: no row of {table.name} has {value!r} in {column}."
                    f"{suggestion(value, present.values())} Its values are {examples(sorted(present.values()), 40)}."
                )
        matches = np.array([key in wanted for key in keys], bool)
        return ~matches & (keys != "") if self.sign == "!=" else matches

    def _numbers(self, table: Table, column: str) -> tuple[np.ndarray, float]:
        if looks_like_date(self.value):
            limit = Table("--where", [column], np.array([[self.value]], object), np.ones(1, int))
            return days_of(table, column), days_of(limit, column)[0]
        values = read_covariate(table, column).values
        if not looks_like_number(self.value) or values.dtype == object:
            raise InputError(
                f"--where {self.text}: {self.sign} compares numbers or dates. For labels, give {column}=A,B."
            )
        return values, float(self.value.replace(",", "."))


def _key(cell: str) -> str:
    label = plain_label(cell).casefold()
    if looks_like_number(label) and "," not in label:
        return repr(float(label))
    return "" if is_missing(label) and label not in ("none", "nil") else label


def listed(source: Any, option: str, text: Text, ids: Collection[str], patients: Patients) -> Callable[[str], bool]:
    """Whether a sample is on the list, by its own ID or its patient's. Lines may have PLINK's two columns."""
    entries = [
        cells[0].split() if len(cells) == 1 and cells[0] not in ids else cells for cells in read_entries(source, text)
    ]
    entries = [
        cells for at, cells in enumerate(entries) if any(cells) and (at or folded(cells[0]) not in (*ID_NAMES, "fid"))
    ]
    known = {key for name in ids for key in (barcodes.sample_of(name), patients.of(name))}
    whole = {name for name in map(barcodes.sample_of, ids) if patients.of(name) == name}

    def is_known(name: str) -> bool:
        return barcodes.sample_of(name) in known or patients.of(name) in whole

    ways = (["_".join(own[:2]) for own in entries], [own[:2][-1] for own in entries], [own[0] for own in entries])
    names = max(ways, key=lambda own: len(set(filter(is_known, own))))
    if not all(map(is_known, names)) and not barcodes.are_barcodes(list(ids)):
        if not any(map(is_known, names)):
            names = max(ways, key=lambda own: len(respelled(own, ids)))
        report_spellings(spellings := respelled(names, known), name_of(source))
        names = [spellings.get(name, name) for name in names]
    if absent := [name for name in names if not is_known(name)]:
        told = (
            f"{len(absent):,} of the {len(names):,} IDs in {name_of(source)} ({option}) are not in the data: "
            f"{examples(absent, 3)}."
        )
        if len(absent) == len(names):
            raise InputError(f"{told} The data's IDs look like {examples(list(ids)[:3])}. Make them equal.")
        (log.warning if 2 * len(absent) > len(names) else log.info)(told)
    keys = set(map(barcodes.sample_of, names)) | (whole & set(map(patients.of, names)))
    return lambda name: barcodes.sample_of(name) in keys or patients.of(name) in keys
