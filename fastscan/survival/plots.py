"""Plots of a survival result. `hit` counts the leading hits from 1."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure
from scipy import special

from fastscan.engine.result import Result
from fastscan.errors import InputError
from fastscan.report.drawing import (
    BLUE,
    GREY,
    GROUP_COLOURS,
    RED,
    Plot,
    along_chromosomes,
    canvas,
    floats,
    leading,
    needed,
    quantile_plot,
    styled,
)
from fastscan.report.replication import replication
from fastscan.survival.description import genotype_name
from fastscan.survival.follow_up import POINTS_PER_TICK

__all__ = ["along_genome", "cancer_types", "fitness", "forest", "kaplan_meier", "qq", "replication"]
_MOST_STRATA = 35


@styled
def kaplan_meier(result: Result, hit: int = 1) -> Figure:
    """Survival of the four groups, and the last group's as it would be without epistasis."""
    detail, row = leading(result.details, hit), result.hits.iloc[hit - 1]
    names, figure = _group_names(result, hit), Figure((4.8, 4.4), layout="constrained")
    axes, counts = figure.subplots(2, height_ratios=(4, 1), sharex=True)
    for group, curve in enumerate(detail["survival"]):
        label = f"{names[group]} (n = {row[f'n_{group}']:,})"
        axes.step(detail["time"], floats(curve), where="post", color=GROUP_COLOURS[group], label=label)
    axes.step(
        detail["time"], floats(detail["expected"]), "--", where="post", color=RED, label="the last, without epistasis"
    )
    axes.set(xlabel=result.details["time_column"], ylabel="Survival", ylim=(0, 1.02), title=_genes(result, hit))
    axes.tick_params(labelbottom=True)
    axes.legend(fontsize=8, title="Altered", title_fontsize=8, alignment="left")
    counts.set(ylim=(3.6, -0.6), yticks=[], ylabel="At risk", visible="at_risk" in detail)
    counts.xaxis.set_visible(False)
    counts.spines[:].set_visible(False)
    for place in range(0, len(detail["time"]), POINTS_PER_TICK):
        for group, at_risk in enumerate(detail.get("at_risk", ())):
            style: Any = {"color": GROUP_COLOURS[group], "ha": "center", "va": "center", "fontsize": 8}
            counts.text(detail["time"][place], group, f"{at_risk[place]:,}", **style)
    ticks = detail["time"][::POINTS_PER_TICK]
    axes.set_xticks(ticks, [f"{float(f'{time:.4g}'):g}" for time in ticks])
    return figure


@styled
def fitness(result: Result, hit: int = 1) -> Figure:
    """Each group's fitness with exact Poisson 95% limits, and the last group's without epistasis."""
    leading(result.details, hit)
    row = result.hits.iloc[hit - 1]
    values, deaths = (floats([row[f"{name}_{group}"] for group in range(4)]) for name in ("fitness", "deaths"))
    figure, axes = canvas(3.6)
    for group in np.flatnonzero(deaths):
        limits = special.gammaincinv(deaths[group] + np.arange(2), [0.025, 0.975]) * values[group] / deaths[group]
        axes.errorbar(
            group,
            values[group],
            np.abs(limits - values[group])[:, None],
            fmt="o",
            color=GROUP_COLOURS[group],
            capsize=3,
        )
    if values[0]:
        axes.plot(3, values[1] * values[2] / values[0], "x", color=RED, label="without epistasis")
        axes.legend(fontsize=8)
    axes.set_xticks(range(4), _group_names(result, hit, "\n"), fontsize=8)
    axes.set(
        xlabel="Altered",
        ylabel="Fitness (relative hazard)",
        xlim=(-0.5, 3.5),
        yscale="log",
        title=f"Effect {row['effect']:.2f}",
    )
    axes.yaxis.set_major_locator(ticker.LogLocator(2, (1, 1.5) if np.ptp(np.log(axes.get_ylim())) < 2 else (1,)))
    axes.yaxis.set(major_formatter=ticker.FormatStrFormatter("%.3g"), minor_locator=ticker.NullLocator())
    return figure


@styled
def forest(result: Result, hit: int = 1) -> Figure:
    """The effect in each stratum with its 95% limits, beside the effect within strata and the scan's own."""
    detail, row = leading(result.details, hit), result.hits.iloc[hit - 1]
    if "strata" not in detail:
        raise InputError("This result has no effects by stratum. Run the scan with --strata.")
    strata = detail["strata"]
    names, weights = strata["names"][:_MOST_STRATA], floats(strata["variances"])
    effects = floats(strata["effects"]).reshape(3, -1)[:, :_MOST_STRATA]
    figure, axes = canvas(4.8, 1.5 + 0.17 * len(names))
    reach = float(np.clip(np.abs(effects[:, :8]).max(initial=0), 1.2 * min(abs(row["effect"]), 5) + 0.5, 6))
    axes.axvline(0, color=GREY, linewidth=1)
    for place, (effect, low, high) in enumerate(np.clip(effects.T, -reach, reach)):
        axes.plot([low, high], [place, place], color=BLUE, linewidth=1)
        marker = "s" if abs(effect) < reach else ">" if effect > 0 else "<"
        axes.plot(effect, place, marker, color=BLUE, markersize=2.5 + 5 * np.sqrt(weights[place] / weights[0]))
    totals = {"the scan's test": (row["effect"], row["ci_low"], row["ci_high"])}
    if len(weights):
        pooled = np.sum(strata["moved"]) / weights.sum() + np.array([0, -1.96, 1.96]) / np.sqrt(weights.sum())
        totals = {"within strata": tuple(pooled)} | totals
    for place, limits in enumerate(totals.values(), len(names)):
        effect, low, high = np.clip(limits, -reach, reach)
        axes.plot([low, high], [place, place], color=RED, linewidth=1.5)
        axes.plot(effect, place, "D", color=RED, markersize=5)
    axes.set_yticks(range(len(names) + len(totals)), [*(name[:28] for name in names), *totals], fontsize=7)
    axes.set(xlabel="Effect", xlim=(-1.05 * reach, 1.05 * reach), ylim=(len(names) + len(totals) - 0.3, -0.7))
    more = f"; the {len(names)} largest of {len(weights):,}" if len(weights) > len(names) else ""
    axes.set_title(f"Within strata, p = {row['within_p']:.2g}{more}")
    return figure


@styled
def cancer_types(result: Result, hit: int = 1) -> Figure:
    """The share of patients in each (group, cancer type) against the product of the two margins."""
    detail = leading(result.details, hit)
    figure, axes = canvas(4.2)
    if "cancer_types" not in detail:
        axes.set_title("No --cancer-type was given")
        return figure
    shares = floats(detail["cancer_types"]["counts"]) / np.sum(detail["cancer_types"]["counts"])
    expected = np.outer(shares.sum(axis=1), shares.sum(axis=0))
    axes.axline((0, 0), slope=1, color=GREY, linewidth=1)
    for group, genotype in enumerate(_group_names(result, hit)):
        axes.plot(
            expected[group], shares[group], "osD^"[group], markersize=4, color=GROUP_COLOURS[group], label=genotype
        )
    at = np.unravel_index(((shares - expected) / np.sqrt(expected)).argmax(), shares.shape)
    axes.annotate(
        detail["cancer_types"]["names"][at[1]], (expected[at], shares[at]), (4, 3), textcoords="offset points"
    )
    axes.set(xlabel="Share of patients if independent", ylabel="Observed share")
    axes.set_title(f"Cancer types (Cram\u00e9r's V = {result.hits['cramers_v'].iloc[hit - 1]:.2f})")
    axes.legend(fontsize=8, loc="lower right")
    return figure


@styled
def qq(result: Result) -> Figure:
    """p-values of a sample of unlinked pairs against the uniform distribution."""
    points = needed(result.details, "qq")
    return quantile_plot(points["expected"], points["observed"], result.record["inflation"], "Unlinked pairs")


@styled
def along_genome(result: Result) -> Figure:
    """A biomarker scan's type a statistic for each third gene."""
    points = needed(result.details, "along_genome")
    figure, axes = canvas(9.5)
    x, y = floats(points["gene"]), floats(points["statistic"])
    if points["cytoband"] and len(x):
        along_chromosomes(axes, [re.split("[pq]", band)[0] for band in points["cytoband"]], x, y)
    else:
        axes.scatter(x, y, s=6, color=BLUE, linewidths=0, rasterized=True)
        axes.set_xlabel("Third gene, in input order")
    axes.set(
        ylabel="Likelihood ratio, type a",
        title=f"{' and '.join(result.record['options']['pair'])}, where the third gene is intact",
    )
    return figure


def for_report(result: Result) -> Iterator[Plot]:
    if "along_genome" in result.details:
        yield Plot(
            "along_genome",
            "The pair's interaction among patients in whom each third gene is intact.",
            along_genome(result),
        )
    if result.record["inflation"] is not None:
        yield Plot("qq", "Most pairs do not interact, so the points should follow the line.", qq(result))
    for hit, detail in enumerate(result.details["leading"], 1):
        heading = f"{hit}. {_genes(result, hit)}, type {result.hits['type'].iloc[hit - 1]}"
        caption = (
            "Unadjusted Kaplan-Meier curves. Each group has the genes that it names altered, and the others intact."
        )
        if result.record["options"].get("entry"):
            caption += " Patients count from their entry, and a curve starts once five of its patients are followed."
        yield Plot(f"kaplan_meier_{hit}", caption, kaplan_meier(result, hit), heading)
        yield Plot(f"fitness_{hit}", "Deaths over exposure, with 95% limits.", fitness(result, hit), heading)
        if "strata" in detail:
            caption = "Each stratum's effect with 95% limits; a triangle lies off the scale. They agree in a sound hit."
            yield Plot(f"forest_{hit}", caption, forest(result, hit), heading)
        if "cancer_types" in detail:
            caption = "A point far above the line is a cancer type that crowds one group."
            yield Plot(f"cancer_types_{hit}", caption, cancer_types(result, hit), heading)


def _group_names(result: Result, hit: int, joint: str = " + ") -> list[str]:
    genes = [name[:30] for name in result.hits.filter(regex=r"^gene_\d").iloc[hit - 1]]
    return [genotype_name(own, genes, joint) for own in leading(result.details, hit)["genotypes"]]


def _genes(result: Result, hit: int) -> str:
    return " \u00d7 ".join(result.hits.filter(regex=r"^gene_\d").iloc[hit - 1])
