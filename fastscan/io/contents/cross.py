"""A cross as its files give it, before its codes are read as genotypes."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from fastscan.io.contents.matrix import Matrix
from fastscan.io.text.codes import CodeReader
from fastscan.io.text.tables import Table


class Coded(NamedTuple):
    matrix: Matrix
    reader: CodeReader
    #: Those of --codes, if any, or the number that the file gives each code, from 0 for the first homozygote.
    codes: Sequence[str] | Mapping[str, int]
    #: Whether the format takes any other code for a missing call.
    lenient: bool = False


class Cross(NamedTuple):
    """Each part is read when it is asked for."""

    #: A function of --codes.
    genotypes: Callable[[Sequence[str]], Coded]
    phenotypes: Callable[[], Matrix]
    #: The individuals' own columns, where the file has them.
    table: Callable[[], Table] | None = None
    #: The name that the file gives the X chromosome, if it says.
    x_name: str | None = None
