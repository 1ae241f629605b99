"""The look of every plot."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastscan.errors import InputError

Arguments = ParamSpec("Arguments")

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, SKY, PURPLE, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#56B4E9",
    "#CC79A7",
    "#777777",
)
GROUP_COLOURS = (GREY, SKY, ORANGE, BLUE)
STYLE: Any = {
    "text.parse_math": False,  # names are text, whatever dollar signs they hold
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "fastscan",
    "pdf.fonttype": 42,
}


class Plot(NamedTuple):
    """A figure of the report. One that belongs to a hit has that hit's `heading`."""

    name: str
    caption: str
    figure: Figure
    heading: str | None = None


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    @functools.wraps(draw)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Figure:
        with matplotlib.rc_context(STYLE):
            return draw(*arguments, **keywords)

    return call


def canvas(width: float = 4.8, height: float = 3.4) -> tuple[Figure, Axes]:
    figure = Figure((width, height), layout="constrained")
    return figure, figure.add_subplot()


def floats(values: Any) -> np.ndarray:
    """Numbers from JSON, with NaN for null."""
    return np.array(values, float)


def needed(details: dict[str, Any], name: str) -> Any:
    if name not in details:
        raise InputError(f"This result has no data for the plot ({name}). Give the result of the scan that it is for.")
    return details[name]


def leading(details: dict[str, Any], hit: int) -> dict[str, Any]:
    """The follow-up of one of the leading hits, counted from 1."""
    if not 1 <= hit <= (count := len(details.get("leading", ()))):
        raise InputError(f"Hit {hit} has no follow-up: only the first {count} do, counted from 1. Raise --details.")
    return details["leading"][hit - 1]


def quantile_plot(expected: Any, observed: Any, inflation: float | None, title: str) -> Figure:
    figure, axes = canvas(4.2)
    expected, observed = floats(expected), floats(observed)
    axes.plot([0, expected.max(initial=1)], [0, expected.max(initial=1)], color=GREY, linewidth=1)
    axes.plot(expected, observed, ".", color=BLUE, markersize=4)
    axes.set(xlabel="Expected -log10 p", ylabel="Observed -log10 p")
    axes.set_title(title + ("" if inflation is None else f" (\u03bb = {inflation:.2f})"))
    return figure


def along_chromosomes(axes: Axes, chromosomes: Any, x: np.ndarray, y: np.ndarray) -> None:
    """Points in two alternating colours, with each chromosome that has room named under its middle."""
    names, first, codes = np.unique(np.array(chromosomes, str), return_index=True, return_inverse=True)
    colours = np.where(np.argsort(np.argsort(first))[codes] % 2, SKY, BLUE)
    axes.scatter(x, y, c=colours, s=6, linewidths=0, rasterized=True)
    ticks: dict[float, str] = {}
    for code in np.argsort(first):
        middle = (x[codes == code].min() + x[codes == code].max()) / 2
        if names[code] and middle - max(ticks, default=-np.inf) > np.ptp(x) * 0.012 * min(len(names[code]) + 0.5, 8):
            ticks[middle] = names[code]
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.set_xlabel("Chromosome")
    axes.margins(x=0.01)
