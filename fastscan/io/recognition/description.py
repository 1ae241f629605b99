"""What recognition makes of a source, and what a format must provide."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from fastscan.errors import examples
from fastscan.io.recognition.look import Look

#: A guess is taken only if no other format is surer.
Certainty = Literal["certain", "likely", "guess"]
Holds = Literal["genotypes", "matrix", "alterations", "study", "cross", "traits", "table"]


class Column(NamedTuple):
    position: int
    name: str
    role: str


@dataclass(frozen=True)
class Description:
    look: Look
    format: str
    certainty: Certainty
    why: str
    layout: str = ""
    #: The columns that have a role of their own. For a folder, its files.
    columns: tuple[Column, ...] = ()

    def having(self, role: str) -> list[Column]:
        return [column for column in self.columns if column.role == role]

    def position(self, role: str) -> int | None:
        return next((column.position for column in self.having(role)), None)

    def facts(self) -> dict[str, str]:
        facts = {"format": self.format, "layout": self.layout, "how sure": self.certainty, "why": self.why}
        for role in dict.fromkeys(column.role for column in self.columns):
            facts[f"read as {role}"] = examples((own.name or "(unnamed)" for own in self.having(role)), 30)
        return {name: fact for name, fact in facts.items() if fact}


class Format(NamedTuple):
    holds: Holds
    describe: Callable[[Look], Description | None]
    read: Callable[[Description], Any]


def by_suffix(name: str, *suffixes: str) -> Callable[[Look], Description | None]:
    def describe(look: Look) -> Description | None:
        suffix = next((own for own in suffixes if look.path.lower().endswith(own)), None)
        return None if suffix is None else Description(look, name, "certain", f"its name ends in {suffix}")

    return describe
