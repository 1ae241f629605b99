"""Options declared once, as dataclass fields, for the command line, Python and the run record."""

import dataclasses
import numbers
import os
from collections.abc import Iterable, Sequence
from dataclasses import MISSING, dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, Union, dataclass_transform

from fastscan.errors import InputError

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

Path: TypeAlias = str | os.PathLike[str]
Source: TypeAlias = Union[Path, "pd.DataFrame", "np.ndarray"]
Names: TypeAlias = str | Sequence[str]
Kind: TypeAlias = Literal["text", "int", "float", "flag", "names", "words", "file", "files", "python"]


@dataclass(frozen=True)
class Spec:
    """How one option is typed, checked and described.

    `names` are comma-separated in one string, `words` are separate arguments, and `python` options
    have no flag. An option that is not `decisive` cannot change a result, so a run resumes across it.
    """

    help: str
    kind: Kind = "text"
    metavar: str | None = None
    choices: tuple[str, ...] = ()
    low: float | None = None
    high: float | None = None
    short: str | None = None
    argument: bool = False
    decisive: bool = True
    #: May be repeated, but the run record holds a single value as itself, and none as null.
    usually_one: bool = False


def option(help: str, *, default: Any = MISSING, kw_only: bool = True, **spec: Any) -> Any:
    """A dataclass field that carries a `Spec`."""
    return dataclasses.field(default=default, kw_only=kw_only, metadata={"spec": Spec(help, **spec)})


@dataclass_transform(kw_only_default=True, field_specifiers=(option,))
class Options:
    """Base of every group of options. Values are checked and normalised on construction."""

    def __init_subclass__(cls) -> None:
        dataclass(kw_only=True, eq=False)(cls)

    def __post_init__(self) -> None:
        preset = defaults(type(self))
        for name, spec in specs(type(self)).items():
            value = getattr(self, name)
            if value is None and name not in preset:
                raise InputError(f"{flag(name)} is None, and has no default. {spec.help}")
            value = preset[name] if value is None else value
            setattr(self, name, value if value is None else _checked(flag(name), spec, value))
        self.check()

    def check(self) -> None:
        """Refuse options that contradict each other. Overrides call `super().check()`."""


def specs(group: Any) -> dict[str, Spec]:
    return {field.name: field.metadata["spec"] for field in dataclasses.fields(group)}


def defaults(group: Any) -> dict[str, Any]:
    return {field.name: field.default for field in dataclasses.fields(group) if field.default is not MISSING}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _checked(label: str, spec: Spec, value: Any) -> Any:
    if spec.metavar in ("DIR", "DIR...") and hasattr(value, "hits"):  # a result stands for its folder
        if value.out is None:
            raise InputError(f"{label} is a result that has no folder. Run it with out=.")
        value = value.out
    if spec.kind == "files":
        sources = list(value) if isinstance(value, list | tuple) else [value]
        return [_checked(label, dataclasses.replace(spec, kind="file"), source) for source in sources]
    if spec.kind == "file" and isinstance(value, numbers.Number):
        raise InputError(f"{label} is {value!r}. Give a path, a data frame or an array.")
    if spec.kind == "text" and not isinstance(value, str | os.PathLike):
        raise InputError(f"{label} is of type {type(value).__name__}. Give text: {spec.help}")
    if spec.kind == "flag":
        if not isinstance(value, numbers.Integral) and type(value).__name__ != "bool":
            raise InputError(f"{label} is {value!r}. Give True or False.")
        return bool(value)
    if spec.kind in ("names", "words"):
        if hasattr(value, "dtype") and not all(isinstance(name, str) for name in value) and "COL" in str(spec.metavar):
            raise InputError(f"{label} holds values, not names. Give text: {spec.help}")
        if isinstance(value, str) or not isinstance(value, Iterable):
            value = str(value).split(",") if spec.kind == "names" else [value]
        value = [str(name).strip() for name in value if str(name).strip()]
    if spec.kind in ("int", "float"):
        value = _checked_number(label, spec, value)
    for choice in value if isinstance(value, list) else [value]:
        if spec.choices and choice not in spec.choices:
            raise InputError(f"{label} cannot be {choice!r}. Choose from {', '.join(spec.choices)}.")
    return value


def _checked_number(label: str, spec: Spec, value: Any) -> float:
    whole = spec.kind == "int"
    if not isinstance(value, numbers.Real) or value != value or (whole and value % 1 != 0):
        raise InputError(f"{label} is {value!r}. Give {'a whole number' if whole else 'a number'}.")
    number = int(float(value)) if whole else float(value)
    if spec.low is not None and number < spec.low:
        raise InputError(f"{label} is {value}. Give at least {spec.low:,}.")
    if spec.high is not None and number > spec.high:
        raise InputError(f"{label} is {value}. Give at most {spec.high:,}.")
    return number
