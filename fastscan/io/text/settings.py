"""The few settings that reading a file takes."""

from typing import Any, NamedTuple


class Text(NamedTuple):
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None


class Axes(NamedTuple):
    """What the user says of a matrix's rows and columns."""

    samples_in: str | None = None
    sample_labels: Any = None
    feature_labels: Any = None


class Reading(NamedTuple):
    text: Text = Text()
    axes: Axes = Axes()
