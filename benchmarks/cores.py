"""Two cores beside one, and beside two independent runs, which show what the two cores can give."""

import statistics
from collections.abc import Iterator

from benchmarks.cases import SHAPES, TINY, fresh_processes, simulated
from benchmarks.measuring import Setting, two_workers
from benchmarks.records import Row

#: Enough for a few seconds, and many tiles.
_FEATURES = {"survival": 2400, "coexpression": 1536, "subtypes": 400_000, "exclusivity": 1600}


def run(setting: Setting) -> Iterator[Row]:
    with two_workers() as client, fresh_processes(2) as processes:
        for name, (usual, _) in SHAPES.items():
            samples, features = setting.pick((usual, _FEATURES[name]), TINY[name])
            case = simulated(name, samples, features, setting.folder)
            rounds = []
            # The first round of a cluster would count its workers' loading of the kernels. The median leaves it out.
            for _ in range(setting.pick(3, 1)):
                records = [
                    case.scan(),
                    case.scan(workers=2),
                    case.scan(client=client),
                    *processes.map(case.scan, (1, 2)),
                ]
                one, threads, cluster, *apart = (1 / record["seconds"]["scan"] for record in records)
                rounds.append((one, threads, cluster, sum(apart)))
            one, threads, cluster, both = map(statistics.median, zip(*rounds, strict=True))
            yardsticks = {"one thread": one, "two independent runs": both}
            yield Row(f"{name}, two threads", "scans", threads, yardsticks)
            yield Row(f"{name}, two processes", "scans", cluster, yardsticks)
