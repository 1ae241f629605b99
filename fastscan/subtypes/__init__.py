"""Two-stage polytomous regression: per-SNP score tests for cancer subtypes with missing tumour markers."""

from typing import TYPE_CHECKING

from fastscan._lazy import lazy_names

if TYPE_CHECKING:
    from fastscan.subtypes import naive, plots
    from fastscan.subtypes.commands import scan, test
    from fastscan.subtypes.gwas_ssf import export
    from fastscan.subtypes.meta_analysis import meta
    from fastscan.subtypes.replication import replicate
    from fastscan.subtypes.simulation import simulate

__all__ = ["export", "meta", "naive", "plots", "replicate", "scan", "simulate", "test"]
__getattr__, __dir__ = lazy_names(
    __name__,
    {
        "export": "gwas_ssf",
        "meta": "meta_analysis",
        "naive": "",
        "plots": "",
        "replicate": "replication",
        "scan": "commands",
        "simulate": "simulation",
        "test": "commands",
    },
)
