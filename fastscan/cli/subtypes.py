"""`fastscan subtypes`."""

import click

from fastscan.cli.build import command, replicate
from fastscan.cli.show import row_by_row, scan_summary
from fastscan.subtypes import options

_SUMMARY = scan_summary(
    "chromosome", "base_pair", "variant_id", "effect_allele", "statistic", "p_value", "p_het", "status"
)

group = click.Group("subtypes", help="Per-SNP score tests for cancer subtypes (TOP).")
group.add_command(
    command("scan", "Test every variant.", "fastscan.subtypes.scan", options.ScanOptions, _SUMMARY, needs_out=True)
)
group.add_command(
    command("test", "Fit named variants in full.", "fastscan.subtypes.test", options.TestOptions, row_by_row)
)
group.add_command(
    command(
        "meta",
        "Combine scans that were run with --scores.",
        "fastscan.subtypes.meta",
        options.MetaOptions,
        _SUMMARY,
        needs_out=True,
    )
)
group.add_command(
    command("export", "Write one contrast in GWAS-SSF.", "fastscan.subtypes.export", options.ExportOptions)
)
group.add_command(replicate("subtypes", options.ReplicateOptions))
simulate = command(
    "subtypes",
    "A case-control study, with a planted variant.",
    "fastscan.subtypes.simulate",
    options.SimulateOptions,
    needs_out=True,
)
