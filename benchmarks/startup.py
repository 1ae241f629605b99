"""How long a small scan takes from the command line, with an empty compile cache and a full one."""

import tempfile
from collections.abc import Iterator

from benchmarks.measuring import Setting, command_seconds
from benchmarks.records import Timing

_SCANS = {
    "survival": "triplets --alterations alterations.tsv --clinical clinical.tsv",
    "coexpression": "scan --genotypes genotypes.tsv --expression expression.tsv",
    "subtypes": "scan --genotypes genotypes.bed --phenotypes phenotypes.tsv --status case --markers ER,PR,HER2,grade "
    "--top 10",
    "exclusivity": "scan --alterations alterations.tsv --size 3",
}


def run(setting: Setting) -> Iterator[Timing]:
    yield Timing("`--help`", min(command_seconds(["--help"], setting.folder) for _ in range(3)))
    for name in setting.pick(_SCANS, ["exclusivity"]):
        folder = setting.folder / f"small_{name}"
        command_seconds(["simulate", name, "--out", folder, "--force"], setting.folder)
        words = [name, *f"{_SCANS[name]} --workers 1 --no-report --force --out out".split()]
        with tempfile.TemporaryDirectory() as cache:
            kept = {"NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}  # an installed package has its bytecode
            first, *later = (command_seconds(words, folder, **kept) for _ in range(setting.pick(4, 2)))
        yield Timing(f"{name}, first run", first)
        yield Timing(f"{name}, later runs", min(later))
