"""Plots of a coexpression result. `hit` counts the leading hits from 1."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from fastscan.engine.result import Result
from fastscan.report.drawing import BLUE, GREEN, ORANGE, PURPLE, SKY, Plot, canvas, floats, leading, needed, styled
from fastscan.report.replication import replication

__all__ = ["along_genome", "cells", "false_discovery_rate", "locus_map", "replication"]


@styled
def cells(result: Result, hit: int = 1) -> Figure:
    """The two genes' normal scores in each cell. Cells that share a correlation share a colour."""
    detail, row = leading(result.details, hit), result.hits.iloc[hit - 1]
    filled, scores = [cell for cell in range(4) if row[f"n_{cell:02b}"]], floats(detail["scores"])
    figure = Figure((2.5 * len(filled), 2.9), layout="constrained")
    panels = figure.subplots(1, len(filled), sharex=True, sharey=True)
    for cell, axes in zip(filled, panels, strict=True):
        name, colour = f"{cell:02b}", (BLUE, ORANGE, GREEN, PURPLE)[int(row["pattern"][cell])]
        axes.plot(*scores[:, np.equal(detail["cells"], cell)], ".", color=colour)
        if "influential" in detail and detail["cells"][detail["influential"]] == cell:
            axes.plot(*scores[:, detail["influential"]], "o", color="black", fillstyle="none", markersize=9)
        axes.set(
            title=f"{name[: len(filled) // 2]}: r = {row[f'r_{name}']:.3f}, n = {row[f'n_{name}']}",
            xlabel=row["gene_1"],
        )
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
def along_genome(result: Result) -> Figure:
    """How many gene pairs each locus of a one-locus scan changes."""
    counts, (figure, axes) = floats(needed(result.details, "by_locus")), canvas(9, 3.2)
    chromosomes = np.array(result.details["chromosomes"] or [""] * len(counts))
    names, starts, sizes = np.unique(chromosomes, return_index=True, return_counts=True)
    for number, at in enumerate(np.argsort(starts)):
        loci = starts[at] + np.arange(sizes[at])
        axes.vlines(loci, 0, counts[loci], color=(BLUE, SKY)[number % 2])
    if result.details["chromosomes"]:
        axes.set_xticks(starts + sizes / 2 - 0.5, names, fontsize=7)
    if len(busiest := sorted(result.details["permuted_busiest"])) >= 19:
        limit = busiest[len(busiest) - (len(busiest) + 1) // 20] + 0.5  # a locus must beat that count
        axes.axhline(limit, color=ORANGE, linestyle="--", label="p = 0.05, by permutations")
        axes.legend(frameon=False)
    axes.set_xlabel("Chromosome" if result.details["chromosomes"] else "Locus")
    axes.set(ylabel="Gene pairs", xlim=(-1, len(counts)), ylim=(0, None), title="Hits along the genome")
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
    alone = result.record["options"].get("loci") == 1
    if len(result.hits) and "by_locus" in result.details:
        caption = "A locus with many gene pairs is a hotspot; hotspots.tsv lists them."
        yield Plot("along_genome", caption, along_genome(result))
    elif len(result.hits) and "loci" in result.record:
        yield Plot("locus_map", "Each point is a pair of loci; a larger one has more hits.", locus_map(result))
    if len(result.hits) and "fdr" in result.hits:
        caption = "Gene pairs past a threshold in the permuted scans, as a share of those in the real one."
        yield Plot("false_discovery_rate", caption, false_discovery_rate(result))
    for hit in range(1, len(result.details["leading"]) + 1):
        row = result.hits.iloc[hit - 1]
        heading = f"{hit}. {row['gene_1']} and {row['gene_2']} under {row['locus_1']}"
        heading += "" if alone else f" \u00d7 {row['locus_2']}, pattern {row['pattern']}"
        yield Plot(
            f"cells_{hit}",
            "Normal scores in each cell. Cells of one colour share a correlation."
            + " The ring marks the influential sample." * ("influential_sample" in row),
            cells(result, hit),
            heading,
        )
