"""`fastscan demo`: every scan on simulated data with a planted signal."""

import contextlib
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fastscan import coexpression, exclusivity, subtypes, survival
from fastscan.engine.entry import takes
from fastscan.engine.result import Result
from fastscan.engine.simulation import Simulation
from fastscan.errors import RunError
from fastscan.messages import journal, log
from fastscan.tools.options import DemoOptions

_STUDY = ("status", "markers", "covariates")


@takes(DemoOptions)
def demo(options: DemoOptions) -> list[str]:
    """Run the four scans on simulated data. Returns lines that say what was planted and what was found."""
    parts: dict[str, tuple[Callable[..., Simulation], Callable[..., Result], dict[str, Any], str]] = {
        "survival": (survival.simulate, survival.scan_triplets, {}, r"^gene_\d"),
        "coexpression": (coexpression.simulate, coexpression.scan, {}, r"^(gene|locus)_\d"),
        "subtypes": (subtypes.simulate, subtypes.scan, {}, "^variant_id"),
        "exclusivity": (exclusivity.simulate, exclusivity.scan, {"size": 3}, r"^gene_\d"),
    }
    lines, missed = [], False
    with journal(quiet=options.quiet), contextlib.ExitStack() as cleanup:
        folder = Path(options.out or cleanup.enter_context(tempfile.TemporaryDirectory()))
        for name, (simulate, scan, settings, columns) in parts.items():
            log.info(f"Simulating and scanning {name} (a first run also compiles its kernels) ...")
            simulated = simulate(out=folder / name / "data", force=options.force)
            truth = simulated.truth
            inputs = {
                option: table if isinstance(table, Path) else folder / name / "data" / f"{option}.tsv"
                for option, table in simulated.tables.items()
            }
            settings = settings | {key: truth[key] for key in _STUDY if key in truth}
            result = scan(
                **inputs,
                **settings,
                out=folder / name / "results",
                force=options.force,
                details=3,
                no_report=options.out is None,
                quiet=not options.verbose,
            )
            planted = [*truth.get("genes", []), *truth.get("loci", []), *filter(None, [truth.get("variant")])]
            found = list(result.hits.filter(regex=columns).iloc[0])
            missed |= found != planted
            lines.append(
                f"{name}: planted {' '.join(planted)}; found {' '.join(found)} first among "
                f"{result.record['tests']:,} tests "
                f"(p = {result.hits['p_value'].iloc[0]:.1e})"
            )
            lines.append(f"  {result.record['verdict'].partition(' Next, ')[0]}")
    if missed:
        raise RunError("\n".join(["A planted signal was not found, so this installation cannot be trusted.", *lines]))
    return [
        *lines,
        f"Each scan's report.html is under {folder}."
        if options.out
        else "Give --out DIR to keep the data, hits and reports.",
    ]
