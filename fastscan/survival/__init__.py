"""SurvLRT: epistasis of gene pairs and triplets, from tumour alterations and patient survival."""

from typing import TYPE_CHECKING

from fastscan._lazy import lazy_names

if TYPE_CHECKING:
    from fastscan.survival import naive, plots
    from fastscan.survival.commands import scan_biomarkers, scan_pairs, scan_triplets, test
    from fastscan.survival.replication import replicate
    from fastscan.survival.simulation import simulate

__all__ = ["naive", "plots", "replicate", "scan_biomarkers", "scan_pairs", "scan_triplets", "simulate", "test"]
__getattr__, __dir__ = lazy_names(
    __name__,
    dict.fromkeys(__all__, "commands")
    | {"naive": "", "plots": "", "replicate": "replication", "simulate": "simulation"},
)
