"""Plots of an exclusivity result. `hit` counts the leading hits from 1."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fastscan.engine.result import Result
from fastscan.report.drawing import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    Plot,
    canvas,
    floats,
    leading,
    needed,
    styled,
)
from fastscan.report.replication import replication

__all__ = ["coverage_against_impurity", "oncoprint", "pair_matrix", "replication"]


#: The largest strata get these colours, and the rest share the last.
_STRATUM_COLOURS = (GREEN, PURPLE, SKY, RED, "#F0E442", "#000000", "#8c6d31", "#bbbbbb")
_DARKEST = 6


@styled
def oncoprint(result: Result, hit: int = 1) -> Figure:
    """Which patients have which gene altered: blue where it is their only one, orange where it is not.

    Tracks under the genes show each patient's stratum and burden.
    """
    detail, genes = leading(result.details, hit), _genes(result, hit)
    calls, rows = np.array(detail["calls"]), np.array(detail["rows"])
    by_count = np.argsort(-(rows @ calls), kind="stable")
    order = np.lexsort(~calls[:, by_count[::-1]].T)
    calls, rows = calls[order][:, by_count], rows[order]
    starts, colours = np.cumsum(rows) - rows, np.where(calls.sum(axis=1) > 1, ORANGE, BLUE)
    figure, axes = canvas(9.5, 0.9 + 0.3 * len(genes))
    for line, altered in enumerate(calls.T):
        axes.broken_barh([(0, rows.sum())], (line - 0.4, 0.8), color="#ececec", linewidth=0)
        axes.broken_barh(
            list(zip(starts[altered], rows[altered], strict=True)),
            (line - 0.4, 0.8),
            color=list(colours[altered]),
            linewidth=0,
        )
    shares = rows @ calls / rows.sum()
    labels = {line: f"{genes[at][:40]} ({shares[line]:.0%})" for line, at in enumerate(by_count)}
    lines = _draw_tracks(axes, result.details, detail, order, labels) if "places" in detail else len(genes)
    figure.set_figheight(0.9 + 0.3 * lines + 0.3 * bool(figure.legends))
    axes.set_yticks(list(labels), list(labels.values()))
    axes.set(xlim=(0, rows.sum()), ylim=(lines - 0.5, -0.5), xlabel="Patients")
    return figure


def _draw_tracks(
    axes: Axes, details: dict[str, Any], detail: dict[str, Any], order: np.ndarray, labels: dict[int, str]
) -> int:
    """Draws under the lines of `labels`, with the patterns in `order`. Returns the number of lines in all."""
    rows, places, line = np.array(detail["rows"]), np.array(detail["places"]), len(labels)
    pattern = np.searchsorted(np.cumsum(rows), places, side="right")
    x = places + (np.cumsum(rows[order])[np.argsort(order)] - np.cumsum(rows))[pattern]
    shown, edges = np.argsort(x), np.append(np.sort(x), rows.sum())
    if "stratum_names" in details:
        largest, last = np.argsort(-np.array(details["stratum_sizes"]), kind="stable"), len(_STRATUM_COLOURS) - 1
        codes = np.minimum(np.argsort(largest), last)[np.array(detail["strata"])[shown]]
        starts = np.flatnonzero(np.diff(codes, prepend=-1))
        spans = list(zip(edges[starts], np.diff(edges[[*starts, -1]]), strict=True))
        axes.broken_barh(spans, (line - 0.4, 0.8), color=[_STRATUM_COLOURS[own] for own in codes[starts]], linewidth=0)
        names = [details["stratum_names"][at][:20] for at in largest]
        names = names if len(names) <= last + 1 else [*names[:last], "others"]
        patches = [Patch(color=colour) for colour in _STRATUM_COLOURS[: len(names)]]
        axes.figure.legend(patches, names, loc="outside lower center", ncols=len(names), handlelength=1)
        labels[line], line = "stratum", line + 1
    if (burden := floats(detail["burden"])[shown]).max() > 0:
        heights = 1.8 * np.log1p(burden) / np.log1p(burden.max())
        axes.stairs(line + 1.4 - heights, edges, baseline=line + 1.4, fill=True, color=GREY, linewidth=0)
        labels[line + 1], line = f"burden (log scale,\n0 to {burden.max():,.0f})", line + 2
    return line


@styled
def pair_matrix(result: Result) -> Figure:
    """The exact test of each pair of the leading genes: exclusivity under the diagonal, co-occurrence over it."""
    pairs = needed(result.details, "pairs")
    scores, names = floats(pairs["scores"]), [name[:24] for name in pairs["genes"]]
    figure, axes = canvas(3.6 + 0.24 * len(names), 2.0 + 0.24 * len(names))
    under, corners = np.tri(len(names), dtype=bool), np.arange(len(names) + 1) - 0.5
    for part, colours, name in ((under, "Blues", "exclusive"), (~under, "Oranges", "co-occurring")):
        cells = axes.pcolormesh(corners, corners, np.where(part, scores, np.nan), cmap=colours, vmin=0, vmax=_DARKEST)
        figure.colorbar(cells, label=f"-log10 p, {name}", extend="max", shrink=0.8)
    rows, columns = np.nonzero(np.isnan(scores) & ~under)
    axes.scatter(columns, rows, marker="x", color=GREY, linewidths=1)
    axes.set_xticks(range(len(names)), names, rotation=90)
    axes.set_yticks(range(len(names)), names)
    axes.set(ylim=(len(names) - 0.5, -0.5), aspect="equal", title="Pairs of the leading genes")
    return figure


@styled
def coverage_against_impurity(result: Result) -> Figure:
    """Every hit. The best sets cover many patients with few further alterations."""
    figure, axes = canvas(5.6, 3.8)
    hits = result.hits[::-1]
    points = axes.scatter(
        hits["coverage"],
        hits["impurity"],
        c=hits["neg_log_10_p_value"],
        s=12,
        cmap="viridis_r",
        linewidths=0,
        rasterized=True,
    )
    figure.colorbar(points, label="-log10 p")
    axes.set(xlabel="Coverage", ylabel="Impurity", title="All hits")
    return figure


def for_report(result: Result) -> Iterator[Plot]:
    if "pairs" in result.details:
        caption = (
            "Exclusivity is under the diagonal and co-occurrence over it, within the run's strata and classes of "
            "burden, if any. The p-values are not corrected for the search. A cross marks neighbours on a chromosome."
        )
        yield Plot("pair_matrix", caption, pair_matrix(result))
    if len(result.hits) > 1 and result.record["options"].get("direction") != "co-occurring":
        yield Plot(
            "coverage_against_impurity",
            "Sets at the lower right are the most exclusive.",
            coverage_against_impurity(result),
        )
    for hit in range(1, len(result.details["leading"]) + 1):
        caption = "Blue: the patient's only alteration in the set. Orange: one of several."
        yield Plot(f"oncoprint_{hit}", caption, oncoprint(result, hit), f"{hit}. {' / '.join(_genes(result, hit))}")


def _genes(result: Result, hit: int) -> list[str]:
    return list(result.hits.filter(regex=r"^gene_\d").iloc[hit - 1])
