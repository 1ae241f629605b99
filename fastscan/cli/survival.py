"""`fastscan survival`."""

import click

from fastscan.cli.build import command, replicate
from fastscan.cli.show import scan_summary, whole_table
from fastscan.survival import options

_COLUMNS = ("gene_", "type", "effect", "ci_", "statistic", "p_value", "within_p", "cox_p", "biomarker")
_SIGNIFICANCE = ("fdr", "familywise_p", "estimated_fdr")
_SCANS = (
    ("pairs", "Test every pair of genes.", options.PairOptions),
    ("triplets", "Test every triplet of genes, in twelve ways.", options.TripletOptions),
    ("biomarkers", "Find third genes that switch off a pair's interaction.", options.BiomarkerOptions),
)

group = click.Group("survival", help="Epistasis of genes in patient survival (SurvLRT).")
for _name, _summary, _options in _SCANS:
    group.add_command(
        command(
            _name,
            _summary,
            f"fastscan.survival.scan_{_name}",
            _options,
            scan_summary(*_COLUMNS, *_SIGNIFICANCE),
            needs_out=True,
        )
    )
group.add_command(
    command(
        "test",
        "Test one pair or triplet.",
        "fastscan.survival.test",
        options.TestOptions,
        whole_table(
            *_COLUMNS, "q_value", "heterogeneity_p", "leading_stratum", "n_", "deaths_", "cramers_v", "enriched_type"
        ),
    )
)
group.add_command(replicate("survival", options.ReplicateOptions))
simulate = command(
    "survival",
    "Deletions and survival, with a planted triplet.",
    "fastscan.survival.simulate",
    options.SimulateOptions,
    needs_out=True,
)
