"""Alterations listed one at a time, with what the file says of each, before anything is counted."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple


class Mark(NamedTuple):
    """The cells that say whether a row counts. None stands for a column that the file lacks."""

    kind: str | None = None
    value: str | None = None
    filter: str | None = None
    status: str | None = None
    validation: str | None = None
    flags: str | None = None


@dataclass
class Events:
    name: str
    format: str
    #: The name of the column behind each field of the marks.
    columns: dict[str, str] = field(default_factory=dict)
    decimal: str | None = None
    genes: dict[str, int] = field(default_factory=dict)
    samples: dict[str, int] = field(default_factory=dict)
    #: Each mark's number, and the line on which it first stands.
    marks: dict[Mark, tuple[int, int]] = field(default_factory=dict)
    #: The numbers of gene, sample and mark, event after event.
    triples: "array[int]" = field(default_factory=lambda: array("i"))
    patients: dict[str, str] = field(default_factory=dict)
    #: All samples that were assayed, if the file says.
    assayed: list[str] | None = None

    def add(self, line: int, sample: str, genes: Iterable[str], mark: Mark) -> None:
        column = self.samples.setdefault(sample, len(self.samples))
        number = self.marks.setdefault(mark, (len(self.marks), line))[0]
        for gene in genes:
            self.triples.extend((self.genes.setdefault(gene, len(self.genes)), column, number))
