"""Growth with cores and samples, and the cost of a tile to the driver and the scheduler."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from distributed import Client, LocalCluster

from benchmarks.measuring import Row, Setting, scan_seconds, timed
from fastscan import coexpression, exclusivity, subtypes, survival
from fastscan.engine import cluster
from fastscan.engine.driver import Driver
from fastscan.engine.scan import Scan, TileResult
from fastscan.engine.tally import Tally
from fastscan.engine.threads import Executor, Threads
from fastscan.engine.top_hits import Ranking
from fastscan.subtypes.simulation import COVARIATES, MARKERS

Case = tuple[Callable[..., Any], dict[str, Any]]


class EmptyScan(Scan):
    def __init__(self, count: int) -> None:
        self._count, self.ranking = count, Ranking(np.dtype([("score", "f8")]), (), 1)

    def tiles(self) -> Iterator[tuple[int, int]]:
        return ((tile, 1) for tile in range(self._count))

    def run_tile(self, tile: int, floor: float) -> TileResult:
        return TileResult(self.ranking.empty(), {"tests": 1})


def _cases(setting: Setting, samples: int, long: bool) -> dict[str, Case]:
    """Each scan at `samples` times the usual number. The long forms have enough tiles for two cores."""

    def pick(longer: int, shorter: int, quick: int) -> int:
        return setting.pick(longer if long else shorter, quick)

    study = subtypes.simulate(
        samples=setting.pick(5000, 1000) * samples,
        variants=pick(320_000, 16_000, 50),
        out=setting.folder / f"study{samples}",
        force=True,
    )
    return {
        "survival": (
            survival.scan_triplets,
            survival.simulate(
                samples=setting.pick(10_000, 300) * samples, genes=pick(2000, 600, 30), linkage=0.995
            ).tables,
        ),
        "coexpression": (
            coexpression.scan,
            coexpression.simulate(samples=100 * samples, genes=pick(1280, 256, 8), markers=pick(200, 200, 20)).tables,
        ),
        "subtypes": (
            subtypes.scan,
            study.tables
            | {
                "status": "case",
                "markers": MARKERS,
                "covariates": COVARIATES,
                "min_subtype_cases": 3,
                "top": 10,
                "out": setting.folder / "out",
                "force": True,
            },
        ),
        "exclusivity": (
            exclusivity.scan,
            exclusivity.simulate(samples=1000 * samples, genes=pick(2000, 600, 20)).tables | {"size": 3},
        ),
    }


def _empty_tiles(executor: Executor, count: int) -> float:
    scan = EmptyScan(count)
    return count / timed(lambda: Driver(scan, Tally(scan.ranking.empty()), None).run(executor, "empty", quiet=True))[0]


def _overheads(setting: Setting, client: Client) -> Iterator[Row]:
    count, usual = setting.pick(2000, 20), cluster.TASK_SECONDS_PER_CORE
    yield Row("empty tiles on threads", "tiles", _empty_tiles(Threads(2), count))
    cluster.TASK_SECONDS_PER_CORE = 0
    try:
        driver = time.process_time()  # the scheduler runs in this process, so its time counts too
        rate = _empty_tiles(cluster.Cluster(client), count)
        busy = time.process_time() - driver
    finally:
        cluster.TASK_SECONDS_PER_CORE = usual
    yield Row("empty tiles on a cluster, one a task", "tiles", rate)
    yield Row("the same, by the processor time of driver and scheduler", "tiles", count / busy)
    yield Row("empty tiles on a cluster, batched", "tiles", _empty_tiles(cluster.Cluster(client), 20 * count))


def run(setting: Setting) -> Iterator[Row]:
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as local,
        Client(local, set_as_default=False) as client,
    ):
        warm = _cases(Setting(setting.folder / "warm", True, None), 1, False)
        for name, (scan, inputs) in _cases(setting, 1, True).items():
            for _ in range(2):  # so that both workers have loaded the kernels
                scan_seconds(warm[name][0], **warm[name][1], client=client)
            one = {"one thread": 1 / scan_seconds(scan, **inputs)[0]}
            yield Row(f"{name}, two threads", "scans", 1 / scan_seconds(scan, **inputs, workers=2)[0], one)
            yield Row(f"{name}, two processes", "scans", 1 / scan_seconds(scan, **inputs, client=client)[0], one)
        yield from _overheads(setting, client)
    usual = _cases(setting, 1, False)
    for name, (scan, inputs) in _cases(setting, 10, False).items():
        proportional = {"a tenth of the usual rate": 0.1 / scan_seconds(scan, **usual[name][1])[0]}
        yield Row(f"{name}, ten times the samples", "scans", 1 / scan_seconds(scan, **inputs)[0], proportional)
