"""What every benchmark shares: the clock, the BLAS ceiling, and the form of a result."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits


@dataclass(frozen=True)
class Setting:
    folder: Path
    #: A quick run is small, and only shows that everything works and agrees.
    quick: bool
    data: Path | None

    def pick(self, full: Any, quick: Any) -> Any:
        return quick if self.quick else full

    def real(self, name: str) -> Path | None:
        return None if self.data is None or self.quick else self.data / name


@dataclass
class Row:
    """Rates are a second on one core."""

    work: str
    unit: str
    rate: float
    others: dict[str, float] = field(default_factory=dict)


def data_folder() -> Path | None:
    return Path(os.environ["FASTSCAN_DATA"]) if os.environ.get("FASTSCAN_DATA") else None


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    with threadpool_limits(1):
        returned = work()
    return time.perf_counter() - start, returned


def blas_flops(setting: Setting) -> float:
    """One core's best float32 matrix-product rate of three tries."""
    size = setting.pick(2500, 300)
    matrix = np.ones((size, size), np.float32)
    return 2 * size**3 / min(timed(lambda: matrix @ matrix)[0] for _ in range(3))


def scan_seconds(scan: Callable[..., Any], *inputs: Any, **options: Any) -> tuple[float, Any]:
    """A whole scan's `scan` seconds on one core, and its result."""
    result = scan(*inputs, **{"workers": 1, "details": 0, "quiet": True, "no_report": True} | options)
    return result.record["seconds"]["scan"], result


def agree(found: Any, expected: Any, tolerance: float, what: str) -> None:
    np.testing.assert_allclose(np.asarray(found, float), np.asarray(expected, float), rtol=tolerance, err_msg=what)
