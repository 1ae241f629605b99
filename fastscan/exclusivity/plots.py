"""Plots of an exclusivity result. `hit` counts the leading hits from 1."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from fastscan.engine.result import Result
from fastscan.report.drawing import BLUE, ORANGE, Plot, canvas, leading, styled

__all__ = ["coverage_against_impurity", "oncoprint"]


@styled
def oncoprint(result: Result, hit: int = 1) -> Figure:
    """Which patients have which gene altered: blue where it is their only one, orange where it is not."""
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
    axes.set_yticks(
        range(len(genes)),
        [f"{genes[at][:40]} ({share:.0%})" for at, share in zip(by_count, rows @ calls / rows.sum(), strict=True)],
    )
    axes.set(xlim=(0, rows.sum()), ylim=(len(genes) - 0.5, -0.5), xlabel="Patients")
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
    if len(result.hits) > 1:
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
