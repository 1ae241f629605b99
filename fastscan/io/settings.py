"""The few settings that building a cohort takes. `text.settings` has those for reading a file."""

from collections.abc import Sequence
from typing import Any, NamedTuple


class Selection(NamedTuple):
    where: Sequence[str] = ()
    keep: Any = None
    remove: Any = None
    #: Further codes for a missing value in the table of samples.
    missing: Sequence[str] = ()
    every_sample: bool = False
    #: The option that gives this scan its table of samples.
    table_option: str = "--clinical"


class Calling(NamedTuple):
    call: str = "deletion"
    scale: str | None = None
    classes: Sequence[str] = ()
    filters: Sequence[str] = ()
    sequenced: Any = None


class Counting(NamedTuple):
    """Which field of a file gives the dosages, and how many times a haploid call counts."""

    field: str | None = None
    haploid: int = 2


class VariantSelection(NamedTuple):
    #: Each is a chromosome, and perhaps a first and last position.
    regions: Sequence[tuple[Any, ...]] = ()
    extract: Any = None
    exclude: Any = None
    filters: Sequence[str] = ()
    min_info: float = 0


class Adjusting(NamedTuple):
    names: Sequence[str] = ()
    files: Sequence[Any] = ()
    categorical: Sequence[str] = ()
