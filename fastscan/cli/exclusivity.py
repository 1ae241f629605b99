"""`fastscan exclusivity`."""

import click

from fastscan.cli.build import command, replicate
from fastscan.cli.show import row_by_row, scan_summary
from fastscan.exclusivity import options

_SUMMARY = scan_summary("gene_", "covered", "overlap", "expected_overlap", "p_value", "q_value", "weakest_")

group = click.Group("exclusivity", help="Mutually exclusive sets of altered genes.")
group.add_command(
    command(
        "scan",
        "Test every set of one size.",
        "fastscan.exclusivity.scan",
        options.ScanOptions,
        _SUMMARY,
        needs_out=True,
    )
)
group.add_command(command("test", "Test one set.", "fastscan.exclusivity.test", options.TestOptions, row_by_row))
group.add_command(replicate("exclusivity", options.ReplicateOptions))
simulate = command(
    "exclusivity",
    "Mutations, with a planted exclusive set.",
    "fastscan.exclusivity.simulate",
    options.SimulateOptions,
    needs_out=True,
)
