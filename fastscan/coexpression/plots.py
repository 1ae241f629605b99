"""Plots of a coexpression result. `hit` counts the leading hits from 1."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from fastscan.engine.result import Result
from fastscan.report.drawing import BLUE, GREEN, ORANGE, PURPLE, Plot, canvas, floats, leading, needed, styled

__all__ = ["cells", "false_discovery_rate", "locus_map"]


@styled
def cells(result: Result, hit: int = 1) -> Figure:
    """The two genes' normal scores in each cell. Cells that share a correlation share a colour."""
    detail, row = leading(result.details, hit), result.hits.iloc[hit - 1]
    figure = Figure((10, 2.9), layout="constrained")
    panels = figure.subplots(1, 4, sharex=True, sharey=True)
    for cell, (axes, digit) in enumerate(zip(panels, row["pattern"], strict=True)):
        name = f"{cell:02b}"
        axes.plot(
            *floats(detail["scores"])[:, np.equal(detail["cells"], cell)],
            ".",
            color=(BLUE, ORANGE, GREEN, PURPLE)[int(digit)],
        )
        axes.set(title=f"{name}: r = {row[f'r_{name}']:.3f}, n = {row[f'n_{name}']}", xlabel=row["gene_1"])
    panels[0].set_ylabel(row["gene_2"])
    return figure


@styled
def locus_map(result: Result) -> Figure:
    """Where the hits' pairs of loci lie. A point's area grows with its number of hits."""
    (pairs, counts), loci = needed(result.details, "locus_pairs"), result.details["loci"]
    figure, axes = canvas(5.2, 5)
    first, second = floats(pairs).reshape(-1, 2).T
    axes.scatter(first, second, s=np.minimum(12 * floats(counts), 300), color=BLUE, alpha=0.55, linewidths=0)
    axes.set(xlim=(-1, loci), ylim=(-1, loci), xlabel="First locus", ylabel="Second locus", title="Loci of the hits")
    if result.details["chromosomes"]:
        names, starts, sizes = np.unique(result.details["chromosomes"], return_index=True, return_counts=True)
        for axis, place in ((axes.xaxis, "First"), (axes.yaxis, "Second")):
            axis.set_ticks(starts + sizes / 2 - 0.5, names, fontsize=7)
            axis.set_ticks(starts - 0.5, minor=True)
            axis.set_label_text(f"{place} locus, by chromosome")
        axes.tick_params(which="both", length=0)
        axes.grid(which="minor", color="#e4e4e4")
        axes.set_axisbelow(True)
    return figure


@styled
def false_discovery_rate(result: Result) -> Figure:
    """The false discovery rate, from --permutations, against the threshold on p."""
    figure, axes = canvas()
    if "fdr" in result.hits:
        axes.plot(result.hits["neg_log_10_p_value"], result.hits["fdr"], ".-", color=BLUE, drawstyle="steps-post")
    title = "False discovery rate" if "fdr" in result.hits else "No --permutations were run"
    axes.set(xlabel="Threshold, -log10 p", ylabel="FDR", ylim=(-0.01, None), title=title)
    return figure


def for_report(result: Result) -> Iterator[Plot]:
    if len(result.hits) and "loci" in result.record:
        yield Plot("locus_map", "Each point is a pair of loci; a larger one has more hits.", locus_map(result))
    if len(result.hits) and "fdr" in result.hits:
        caption = "Gene pairs past a threshold in the permuted scans, as a share of those in the real one."
        yield Plot("false_discovery_rate", caption, false_discovery_rate(result))
    for hit in range(1, len(result.details["leading"]) + 1):
        row = result.hits.iloc[hit - 1]
        heading = (
            f"{hit}. {row['gene_1']} and {row['gene_2']} under {row['locus_1']} \u00d7 {row['locus_2']}, "
            f"pattern {row['pattern']}"
        )
        yield Plot(
            f"cells_{hit}",
            "Normal scores in the four cells. Cells of one colour share a correlation.",
            cells(result, hit),
            heading,
        )
