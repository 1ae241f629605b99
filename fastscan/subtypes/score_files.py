"""scores.bin: NumPy arrays one after another, the first a JSON description (docs/formats.md)."""

import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fastscan.engine.result import load_result
from fastscan.errors import InputError
from fastscan.io.files import reading
from fastscan.io.genotypes.blocks import Variants
from fastscan.subtypes.inputs import Study
from fastscan.subtypes.statistics import Scores
from fastscan.subtypes.tester import Tested

SCORES_FILE = "scores.bin"
FORMAT_VERSION = 1
_LABELS = ("chromosome", "position", "id", "other", "effect")
_COUNTS = ("n", "n_missing", "frequency", "status", "refitted")


def description_bytes(study: Study) -> bytes:
    description = {
        "format_version": FORMAT_VERSION,
        "markers": list(study.subtypes.markers),
        "levels": [sorted(set(column.tolist())) for column in study.subtypes.values.T],
        "subtypes": study.subtypes.labels(),
        "columns": study.design.names,
        "design": study.design.matrix.tolist(),
        "fixed": study.fixed,
        "case_only": study.null.outcomes.case_only,
        "people": len(study.columns),
    }
    return _saved(np.frombuffer(json.dumps(description).encode(), np.uint8))


def block_bytes(variants: Variants, tested: Tested) -> bytes:
    """The labels as NUL-separated text, field after field, and then a record for each variant."""
    fields = {name: tested.rows[name] for name in _COUNTS}
    for name, scores in {"null": tested.scores, **(tested.parts._asdict() if tested.parts else {})}.items():
        if name != "fixed":
            fields[f"{name}_u"], fields[f"{name}_v"] = scores.u, scores.v[:, *np.triu_indices(scores.u.shape[1])]
    records = np.zeros(len(tested.rows), [(name, values.dtype, values.shape[1:]) for name, values in fields.items()])
    for name, values in fields.items():
        records[name] = values
    labels = "\0".join(np.concatenate([getattr(variants, field) for field in _LABELS])).encode()
    return _saved(np.frombuffer(labels, np.uint8)) + _saved(records) if len(records) else b""


def scores_of(records: Any, name: str) -> Scores:
    u = records[f"{name}_u"]
    rows, columns = np.triu_indices(u.shape[1])
    v = np.zeros((*u.shape, u.shape[1]))
    v[:, rows, columns] = v[:, columns, rows] = records[f"{name}_v"]
    return Scores(np.array(u), v)


class ScoreFile:
    def __init__(self, folder: Any) -> None:
        self.record, self.path = load_result(folder).record, (Path(folder) / SCORES_FILE).absolute()
        if not self.path.exists():
            raise InputError(f"{folder} has no {SCORES_FILE}. Run that subtypes scan again with --scores.")
        with reading(str(self.path)), open(self.path, "rb") as file:
            self.description: dict[str, Any] = json.loads(_loaded(file).tobytes())
            self._start = file.tell()
        if (version := self.description["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {version}, but this fastscan reads up to {FORMAT_VERSION}. Upgrade "
                f"fastscan."
            )

    def block_at(self, offset: int) -> tuple[Variants, np.ndarray, int]:
        """A block's variants and records, and where the next starts."""
        with reading(str(self.path)), open(self.path, "rb") as file:
            file.seek(offset)
            labels = np.array(_loaded(file).tobytes().decode().split("\0"), object).reshape(len(_LABELS), -1)
            return Variants.biallelic(0, *labels), _loaded(file), file.tell()

    def blocks(self) -> Iterator[tuple[int, Variants, np.ndarray]]:
        offset, count = self._start, 0
        while offset < self.path.stat().st_size:
            variants, records, following = self.block_at(offset)
            yield offset, variants, records
            offset, count = following, count + len(records)
        if count != self.record["tests"] + self.record["skipped"]:
            raise InputError(f"{self.path} is cut off after {count:,} variants. Copy it again.")


def _saved(array: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def _loaded(file: Any) -> np.ndarray:
    try:
        return np.lib.format.read_array(file)
    except ValueError as error:
        raise EOFError(str(error)) from None
