"""A simulated study for each scan, of any size, and a way to scan it in a process of its own."""

import math
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.measuring import scan_seconds
from fastscan import coexpression, exclusivity, subtypes, survival
from fastscan.subtypes.simulation import COVARIATES, MARKERS

#: Each scan's usual number of samples, and how many features make a tuple.
SHAPES = {"survival": (10_000, 3), "coexpression": (100, 2), "subtypes": (5000, 1), "exclusivity": (1000, 3)}
#: Samples and features for a scan that only loads the kernels.
TINY = {"survival": (300, 30), "coexpression": (100, 8), "subtypes": (1000, 50), "exclusivity": (1000, 20)}


@dataclass
class Case:
    name: str
    inputs: dict[str, Any]
    #: Samples times tuples.
    work: float

    def scan(self, copy: int = 0, **options: Any) -> dict[str, Any]:
        """The run's record. Copies that run at one time need different numbers."""
        scans: dict[str, Any] = {
            "survival": survival.scan_triplets,
            "coexpression": coexpression.scan,
            "subtypes": subtypes.scan,
            "exclusivity": exclusivity.scan,
        }
        if self.name == "subtypes":
            options |= {"out": self.inputs["genotypes"].parent / f"out{copy}", "force": True}
        return scan_seconds(scans[self.name], **self.inputs, **options)[1].record

    def load_kernels(self) -> None:
        self.scan(os.getpid())


def simulated(name: str, samples: int, features: int, folder: Path) -> Case:
    inputs: dict[str, Any]
    if name == "survival":
        inputs = survival.simulate(samples=samples, genes=features, linkage=0.995).tables
    elif name == "coexpression":
        inputs = coexpression.simulate(samples=samples, genes=features, markers=200 if features > 32 else 20).tables
    elif name == "subtypes":
        study = subtypes.simulate(samples=samples, variants=features, out=folder / f"{samples}x{features}", force=True)
        model = {"status": "case", "markers": MARKERS, "covariates": COVARIATES, "min_subtype_cases": 3}
        inputs = study.tables | model | {"top": 10}
    else:
        inputs = exclusivity.simulate(samples=samples, genes=features).tables | {"size": 3}
    return Case(name, inputs, samples * math.comb(features, SHAPES[name][1]))


def fresh_processes(count: int) -> ProcessPoolExecutor:
    """Processes that inherit no memory from this one."""
    return ProcessPoolExecutor(count, mp_context=multiprocessing.get_context("spawn"))
