"""The plot and the words of a replication, which are the same for every method."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fastscan.engine.assessment import LEVEL
from fastscan.engine.result import Result
from fastscan.errors import InputError
from fastscan.report.drawing import BLUE, GREY, ORANGE, SKY, styled

READING = (
    "The hits are in the first run's order. Each p-value is one-sided, for an effect in the direction found, and "
    "q_value corrects it for the hits tested. The status says why a hit could not be tested."
)
CAPTION = (
    "Effects of real hits lie near the diagonal, a little under it because a scan picks those that chance enlarged. "
    "For that reason too, the share that power predicts is an upper figure."
)


@styled
def replication(result: Result) -> Figure:
    """Each hit's effect in the two cohorts, and the share that replicate beside what chance and power predict."""
    if not (summary := result.record.get("replication", {})).get("tested"):
        raise InputError("This result has no replicated test. Give that of `replicate`, or of a scan with --holdout.")
    table = result.tables.get("replication", result.hits)
    figure = Figure((8.6, 3.8), layout="constrained")
    effects, shares = figure.subplots(1, 2, width_ratios=(3, 2))
    effects.axhline(0, color=GREY, linewidth=0.8)
    effects.axline((0, 0), slope=1, color=GREY, linewidth=0.8, linestyle="--")
    for passed, colour, label in ((False, SKY, "does not replicate"), (True, ORANGE, "replicates")):
        own = table[(table["q_value"] <= LEVEL) == passed]
        points = own["discovery_effect"], own["effect"]
        effects.scatter(*points, s=14, color=colour, linewidths=0, label=label, rasterized=len(own) > 2000)
    effects.set(xlabel="In the first run", ylabel="In the replication", title=summary["effect"])
    effects.legend(fontsize=8)
    counts = np.array([summary["expected_by_chance"], summary["nominal"], summary["expected_by_power"]])
    bars = shares.bar(["by chance", "observed", "by power"], counts / summary["tested"], color=[GREY, BLUE, GREY])
    shares.bar_label(bars, fmt="{:.0%}")
    shares.set(ylim=(0, 1.08), title=f"Share of {summary['tested']:,} with p under {LEVEL}")
    return figure


def methods(record: dict[str, Any]) -> str:
    summary, share = record["replication"], record["options"].get("holdout")
    opening = (
        f"A seeded share of {share:g} of the samples was held out of the scan, and its hits were tested in those"
        if share
        else f"The hits of a first run were tested with fastscan {record['version']} in"
    )
    return (
        f"{opening} {summary['samples']:,} samples. {summary['method']} The p-values were one-sided, and corrected for "
        f"the {summary['tested']:,} hits tested by Benjamini and Hochberg's method."
    )
