"""Time and memory on one core, as samples and as features grow."""

from collections.abc import Iterator

from benchmarks.cases import SHAPES, TINY, fresh_processes, simulated
from benchmarks.measuring import Setting
from benchmarks.records import Growth

_FEATURES = {"survival": 600, "coexpression": 256, "subtypes": 24_000, "exclusivity": 400}


def _measure(setting: Setting, name: str, axis: str, shapes: list[tuple[int, int]]) -> Growth:
    work, records = [], []
    for shape in shapes:
        case = simulated(name, *shape, setting.folder)
        with fresh_processes(1) as process:
            records.append(process.submit(case.scan).result())
        work.append(case.work)
    sizes = [shape[axis == "features"] for shape in shapes]
    seconds, memory = [record["seconds"]["scan"] for record in records], [r["peak_memory_bytes"] for r in records]
    return Growth(name, axis, sizes, work, seconds, memory)


def run(setting: Setting) -> Iterator[Growth]:
    for name, (usual, _) in SHAPES.items():
        simulated(name, *TINY[name], setting.folder).load_kernels()  # so that no process's memory counts the compiler
        samples, features = setting.pick((usual, _FEATURES[name]), TINY[name])
        yield _measure(setting, name, "samples", [(samples * by, features) for by in setting.pick((1, 3, 10), (1, 2))])
        yield _measure(setting, name, "features", [(samples, features * by) for by in setting.pick((1, 2, 4), (1, 2))])
