"""The public coexpression functions."""

import math
from typing import Any

import numpy as np

from fastscan.coexpression import model
from fastscan.coexpression.follow_up import false_discovery_rates, overall_rate, permuted_scans, sensitivity
from fastscan.coexpression.inputs import read_inputs
from fastscan.coexpression.loci import block_starts
from fastscan.coexpression.marginal import marginal_log_p
from fastscan.coexpression.options import ScanOptions, TestOptions
from fastscan.coexpression.table import hit_table, plot_data
from fastscan.coexpression.tiles import Criteria, ModuleScan, modules_of, usual_pa_cutoff
from fastscan.engine.entry import command
from fastscan.engine.result import Findings
from fastscan.engine.run import Run
from fastscan.errors import InputError
from fastscan.io.text.names import positions_of
from fastscan.messages import log
from fastscan.numerics.tails import chi2_log_tail

_ALTERNATIVE_DEGREES = 9
MOST_LOCI = 50_000


@command("coexpression scan", ScanOptions)
def scan(options: ScanOptions, run: Run) -> Findings:
    """Test every pair of loci against the correlation of every pair of genes."""
    inputs = read_inputs(options, run)
    with run.timed("prepare"):
        starts = block_starts(inputs.calls, options.merge_within)
        if len(starts) > MOST_LOCI:
            raise InputError(f"There are {len(starts):,} loci, and the limit is {MOST_LOCI:,}. Raise --merge-within.")
        cross, criteria = model.Cross(inputs.scores, inputs.calls[starts]), _criteria(options)
        main = ModuleScan(cross, criteria, options.top, all_modules=options.all_modules)
        genes, samples = inputs.scores.shape
        if not main.locus_pairs:
            raise InputError(
                f"With {samples} samples and {len(starts):,} loci, no pair of loci has {options.min_cell} samples "
                f"in each "
                "of its four cells. Lower --min-cell, or give more samples."
            )
        log.info(
            f"{genes:,} genes; {len(inputs.markers):,} markers in {len(starts):,} loci, of which "
            f"{main.locus_pairs:,} pairs can be tested."
        )
    tally, *repeats = run.scan(main, permuted_scans(cross, criteria, options), options.permutations)
    with run.timed("follow_up"):
        hits, tests = run.top(tally.hits), main.count_tests()
        table = hit_table(inputs, starts, modules_of(hits), options.max_p).assign(modules=hits["modules"])
        record = {
            "tests": tests,
            "skipped": math.comb(genes, 2) * math.comb(len(starts), 2) - tests,
            "genes": genes,
            "loci": len(starts),
            "pa_cutoff": criteria.pa_cutoff,
            **tally.counts,
        }
        log.info(f"{record['modules']:,} modules of {record['gene_pairs']:,} gene pairs are hits.")
        if record["degenerate"]:
            log.warning(
                f"{record['degenerate']:,} modules were not tested, as their genes are perfectly correlated within "
                f"a cell."
            )
        record |= sensitivity(cross, criteria, table["pa_score"].to_numpy(), options)
        if repeats:
            table["fdr"] = false_discovery_rates(hits, repeats)
            record |= overall_rate(record["gene_pairs"], repeats)
        return Findings(table, record, plot_data(inputs, starts, modules_of(hits), options.details))


@command("coexpression test", TestOptions)
def test(options: TestOptions, run: Run) -> Findings:
    """Test one module: every pattern, the marginal filter, and the paper's two alternative models."""
    inputs = read_inputs(options, run)
    with run.timed("scan"):
        loci = np.sort(
            positions_of(
                options.module[2:],
                list(inputs.markers),
                "marker",
                "After --max-missing and without --keep-x, the cross",
            )
        )
        cross, modules = model.Cross(inputs.scores, inputs.calls), np.array([[0, 1, *loci]])
        sums = model.cell_sums(cross, modules)
        if sums[model.N].min() < options.min_cell:
            sizes = ", ".join(f"{size:.0f}" for size in sums[model.N, 0])
            raise InputError(
                f"The four cells have {sizes} samples, and each needs {options.min_cell}. Lower --min-cell, or take "
                f"unlinked markers."
            )
        if model.is_degenerate(sums)[0]:
            raise InputError(
                "The two genes are perfectly correlated within a cell, so there is no test. Take two different genes."
            )
        ratios = model.likelihood_ratios(sums)
        marginal = marginal_log_p(model.Cross(inputs.scores, inputs.calls[loci])).min()
        starts = np.arange(len(inputs.markers))
        table, verdict = hit_table(inputs, starts, modules, options.max_p), model.judge(ratios, options.max_p)
        is_hit = (
            verdict.epistatic
            & (verdict.log_p < math.log(options.max_p))
            & (np.exp(marginal) > options.marginal_p or not options.marginal_p)
        )
        columns: dict[str, Any] = {
            "modules": is_hit.astype(int),
            "epistatic": verdict.epistatic,
            "log:marginal_p": marginal,
        }
        columns |= {f"lr_{pattern}": ratios[:, index] for index, pattern in enumerate(model.PATTERNS)}
        for name, ratio in (("variances", model.free_variance_ratio(sums)), ("means", model.free_mean_ratio(sums))):
            columns |= {f"lr_{name}": ratio, f"log:p_{name}": chi2_log_tail(ratio, _ALTERNATIVE_DEGREES)}
    return Findings(
        table.assign(**columns), {"tests": 1, "skipped": 0}, plot_data(inputs, starts, modules, options.details)
    )


def _criteria(options: ScanOptions) -> Criteria:
    usual = usual_pa_cutoff(options.max_p)
    cutoff = None if options.screen == "exact" else usual if options.pa_cutoff is None else options.pa_cutoff
    return Criteria(options.min_cell, options.marginal_p, options.max_p, cutoff)
