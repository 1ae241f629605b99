"""Epistasis-2D: pairs of loci that jointly change the correlation of pairs of genes."""

from typing import TYPE_CHECKING

from fastscan._lazy import lazy_names

if TYPE_CHECKING:
    from fastscan.coexpression import naive, plots
    from fastscan.coexpression.commands import scan, test
    from fastscan.coexpression.replication import replicate
    from fastscan.coexpression.simulation import simulate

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
