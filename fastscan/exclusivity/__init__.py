"""Mutually exclusive sets of altered genes: the generative model, and an exact test of coverage."""

from typing import TYPE_CHECKING

from fastscan._lazy import lazy_names

if TYPE_CHECKING:
    from fastscan.exclusivity import naive, plots
    from fastscan.exclusivity.commands import scan, test
    from fastscan.exclusivity.replication import replicate
    from fastscan.exclusivity.simulation import simulate

__all__ = ["naive", "plots", "replicate", "scan", "simulate", "test"]
__getattr__, __dir__ = lazy_names(
    __name__,
    {
        "naive": "",
        "plots": "",
        "replicate": "replication",
        "scan": "commands",
        "simulate": "simulation",
        "test": "commands",
    },
)
