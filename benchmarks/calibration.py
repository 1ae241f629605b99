"""What calibration costs a null subtype scan whose minor-allele counts run from 20 upward."""

import statistics
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from benchmarks.measuring import Setting, scan_seconds
from benchmarks.records import Row
from benchmarks.subtype_validation import written
from fastscan import subtypes
from fastscan.subtypes.simulation import COVARIATES, MARKERS, draw_phenotypes

_CASES = (
    (5000, 0.5, 60_000, False, "ftop"),
    (5000, 0.5, 20_000, True, "ftop"),
    (5000, 0.5, 60_000, False, "mtop"),
    (20_000, 0.05, 20_000, False, "ftop"),
    (20_000, 0.05, 5000, True, "ftop"),
    (20_000, 0.05, 5000, False, "mtop"),
)


def _dosages(people: int, variants: int, imputed: bool, generator: np.random.Generator) -> np.ndarray:
    """Counts are uniform on a log scale. Imputed dosages are blurred for carriers, and for twice as many others."""
    dosages = np.zeros((variants, people), np.float16)
    for row, count in zip(dosages, np.exp(generator.uniform(np.log(20), np.log(people), variants)), strict=True):
        np.add.at(row, generator.choice(2 * people, int(count), replace=False) // 2, 1)
        if imputed:
            row *= generator.uniform(0.6, 1, people).astype(np.float16)
            row[generator.choice(np.flatnonzero(row == 0), min(2 * int(count), people // 8))] += 0.1
    return dosages


def run(setting: Setting) -> Iterator[Row]:
    generator, folder = np.random.default_rng(0), setting.folder / "calibration"
    for count, share, variants, imputed, test in setting.pick(_CASES, [(2000, 0.5, 50, False, "ftop")]):
        people = draw_phenotypes(np.full((count, 24), special.logit(share)), 0.25, generator)
        options: dict[str, Any] = written(folder, _dosages(count, variants, imputed, generator), people)
        options |= {"phenotypes": people, "status": "case", "markers": MARKERS, "covariates": COVARIATES, "test": test}
        options |= {"min_mac": 20, "top": 1, "out": folder / "out", "force": True}
        rounds = [
            [scan_seconds(subtypes.scan, **options, calibration=kind)[0] for kind in ("retrospective", "none")]
            for _ in range(setting.pick(5, 1))
        ]
        calibrated, plain = map(statistics.median, zip(*rounds, strict=True))
        work = f"calibrated {test.upper()}, {'dosages' if imputed else 'calls'} of {count:,} people, {share:.0%} cases"
        yield Row(work, "variants", variants / calibrated, {"without calibration": variants / plain})
