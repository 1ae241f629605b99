"""Two cores beside one, and beside two independent runs, which show what the two cores can give."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.cases import SHAPES, TINY, Case, fresh_processes, simulated
from benchmarks.measuring import Setting, two_workers
from benchmarks.records import Row

#: Enough for about half a minute on one core.
_FEATURES = {"survival": 4500, "coexpression": 2304, "subtypes": 1_600_000, "exclusivity": 3200}


def _rate(record: dict) -> float:
    return 1 / record["seconds"]["scan"]


def _on_a_cluster(case: Case, folder: Path) -> float:
    """The cluster ends at once, as even an idle one takes processor time."""
    with two_workers() as client:
        client.run(simulated(case.name, *TINY[case.name], folder).load_kernels)
        return _rate(case.scan(client=client))


def run(setting: Setting) -> Iterator[Row]:
    with fresh_processes(2) as processes:
        for name, (usual, _) in SHAPES.items():
            samples, features = setting.pick((usual, _FEATURES[name]), TINY[name])
            case = simulated(name, samples, features, setting.folder)
            threads, one, cluster = _rate(case.scan(workers=2)), _rate(case.scan()), _on_a_cluster(case, setting.folder)
            both = sum(map(_rate, processes.map(case.scan, (1, 2))))
            yardsticks = {"one thread": one, "two independent runs": both}
            yield Row(f"{name}, two threads", "scans", threads, yardsticks)
            yield Row(f"{name}, two processes", "scans", cluster, yardsticks)
