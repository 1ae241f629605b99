"""python -m scripts.public_surface > tests/public_surface.txt: every public name, argument, flag and column."""

import dataclasses
import gzip
import inspect
import tempfile
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import fastscan
from fastscan import coexpression, exclusivity, subtypes, survival
from scripts.command_reference import leaves


def names(module: ModuleType) -> Iterator[str]:
    for name in module.__all__:
        value = getattr(module, name)
        if isinstance(value, ModuleType):
            yield from names(value)
        elif dataclasses.is_dataclass(value) or inspect.isfunction(value):
            parameters = inspect.signature(getattr(module, name)).parameters.values()
            yield f"{module.__name__}.{name}: " + " ".join(
                p.name if p.kind == p.KEYWORD_ONLY else f"{at}={p.name}" for at, p in enumerate(parameters)
            )
        else:
            yield f"{module.__name__}.{name}: exists"


def results(folder: Path) -> dict[str, fastscan.Result]:
    """A small run of every command, with the options that add columns."""
    cohort, cross = survival.simulate(samples=300, genes=5).tables, coexpression.simulate(genes=4, markers=8).tables
    study = subtypes.simulate(samples=600, variants=4, out=folder / "study").tables | {
        "status": "case",
        "markers": "ER,PR",
        "test": "mtop",
    }
    tumours, follows = (
        exclusivity.simulate(samples=60, genes=6).tables,
        {"expression": cohort["alterations"], "gene": "G1"},
    )
    calls: dict[str, tuple[Any, dict[str, Any]]] = {
        "survival-pairs": (survival.scan_pairs, cohort | follows | {"permutations": 1}),
        "survival-triplets": (survival.scan_triplets, cohort | {"strata": "cancer_type", "top": 3}),
        "survival-biomarkers": (survival.scan_biomarkers, cohort | {"pair": ["G1", "G3"]}),
        "survival-test": (survival.test, cohort | {"genes": ["G1", "G3"]}),
        "coexpression-scan": (coexpression.scan, cross | {"permutations": 1}),
        "coexpression-test": (coexpression.test, cross | {"module": ["G2", "G4", "M3", "M7"]}),
        "subtypes-scan": (subtypes.scan, study | {"scores": True}),
        "subtypes-test": (subtypes.test, study | {"variants": ["snp3"]}),
        "subtypes-meta": (subtypes.meta, {"studies": [folder / "subtypes-scan"]}),
        "exclusivity-scan": (
            exclusivity.scan,
            tumours | {"size": 4, "permutations": 9, "estimate_errors": True, "max_q": 0.9},
        ),
        "exclusivity-holdout": (exclusivity.scan, tumours | {"size": 2, "direction": "co-occurring", "holdout": 0.5}),
        "survival-replicate": (survival.replicate, cohort | {"folder": folder / "survival-triplets"}),
        "subtypes-replicate": (subtypes.replicate, study | {"folder": folder / "subtypes-scan"}),
        "exclusivity-test": (exclusivity.test, tumours | {"genes": ["G2", "G4"]}),
    }
    return {
        name: call(**options, out=folder / name, no_report=True, quiet=True) for name, (call, options) in calls.items()
    }


def lines() -> Iterator[str]:
    """Each line is `thing: word word ...`. Words may be added, but none may go."""
    yield from names(fastscan)
    for name, command in leaves():
        yield f"fastscan {name}: " + " ".join(flag for p in command.params for flag in p.opts)
    with tempfile.TemporaryDirectory() as folder:
        for name, result in results(Path(folder)).items():
            yield f"{name} files: " + " ".join(sorted(path.name for path in (Path(folder) / name).iterdir()))
            yield f"{name} run.json: " + " ".join(result.record)
            yield from (
                f"{name} {table}.tsv: " + " ".join(columns) for table, columns in result.record["tables"].items()
            )
        with gzip.open(Path(folder) / "subtypes-scan/variants.tsv.gz", "rt") as file:
            yield "variants.tsv.gz: " + " ".join(file.readline().split())


if __name__ == "__main__":
    print("\n".join(lines()))
