"""scores.bin: NumPy arrays one after another, the first a JSON description (docs/formats.md)."""

import io
import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fastscan.engine.result import load_result
from fastscan.errors import InputError, examples
from fastscan.io.contents.variants import Variants
from fastscan.io.stores.result_tables import jsonable
from fastscan.io.text.files import reading
from fastscan.messages import log
from fastscan.subtypes.comparison import people_digests
from fastscan.subtypes.inputs import Study
from fastscan.subtypes.sketches import Sketch, Sketches, variant_sketch
from fastscan.subtypes.statistics import Scores, Tested

SCORES_FILE = "scores.bin"
#: Version 2 adds the sketches of the study and of each variant, for calibration, and digests of the people's IDs.
FORMAT_VERSION = 2
_LABELS = ("chromosome", "position", "id", "other", "effect")
_COUNTS = ("n", "n_missing", "frequency", "status", "refitted")


def description_bytes(study: Study, sketch: Sketch) -> bytes:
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
        "people_digests": people_digests(study.ids),
        "has_reference": study.genotypes.has_reference,
        "sketch": jsonable(sketch._asdict()),
    }
    return _saved(np.frombuffer(json.dumps(description).encode(), np.uint8))


def block_bytes(variants: Variants, tested: Tested, sketched: np.ndarray) -> bytes:
    """The labels as NUL-separated text, field after field, and then a record for each variant."""
    fields = {name: tested.rows[name] for name in _COUNTS}
    for name, scores in {"null": tested.scores, **(tested.parts._asdict() if tested.parts else {})}.items():
        if name != "fixed":
            fields[f"{name}_u"], fields[f"{name}_v"] = scores.u, scores.v[:, *np.triu_indices(scores.u.shape[1])]
    fields |= {name: sketched[name] for name in sketched.dtype.names or ()}
    records = np.zeros(len(tested.rows), [(name, values.dtype, values.shape[1:]) for name, values in fields.items()])
    for name, values in fields.items():
        records[name] = values
    labels = "\0".join(np.concatenate([getattr(variants, field) for field in _LABELS])).encode()
    return _saved(np.frombuffer(labels, np.uint8)) + _saved(records) if len(records) else b""


def scores_of(records: Any, name: str) -> Scores:
    return Scores(np.array(records[f"{name}_u"]), symmetric(records[f"{name}_v"]))


def symmetric(triangles: np.ndarray) -> np.ndarray:
    """Matrices from their upper triangles."""
    size = math.isqrt(2 * triangles.shape[1])
    rows, columns = np.triu_indices(size)
    matrices = np.zeros((len(triangles), size, size))
    matrices[:, rows, columns] = matrices[:, columns, rows] = triangles
    return matrices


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
            return Variants.biallelic(0, *labels), _upgraded(_loaded(file)), file.tell()

    def blocks(self) -> Iterator[tuple[int, Variants, np.ndarray]]:
        offset, count = self._start, 0
        while offset < self.path.stat().st_size:
            variants, records, following = self.block_at(offset)
            yield offset, variants, records
            offset, count = following, count + len(records)
        if count != self.record["tests"] + self.record["skipped"]:
            raise InputError(f"{self.path} is cut off after {count:,} variants. Copy it again.")


def sketches_of(files: Sequence[ScoreFile], calibration: str | None) -> tuple[Sketches, bool]:
    """The studies' sketches, and whether p-values can and should be calibrated."""
    wanted = calibration or (
        "none" if all(file.record["options"].get("calibration") == "none" for file in files) else "retrospective"
    )
    lacking = [file.path.parent for file in files if "sketch" not in file.description]
    if lacking and calibration == "retrospective":
        raise InputError(
            f"The scores in {examples(lacking)} are of format version 1, which lacks what --calibration retrospective "
            "needs. Run those scans again with --scores, or give --calibration none."
        )
    if lacking and wanted == "retrospective":
        log.warning(
            f"The scores in {examples(lacking)} are of format version 1, which lacks what the calibration needs. So "
            "these p-values are the paper's, and can be far too small for rare alleles or few cases. Run those scans "
            "again with --scores."
        )
    stored = [file.description.get("sketch") for file in files]
    sketches = [own and Sketch(**{name: np.array(part) for name, part in own.items()}) for own in stored]
    return Sketches(sketches), wanted == "retrospective" and not lacking


def _upgraded(records: np.ndarray) -> np.ndarray:
    """Records of version 1 get the later fields, as zeros."""
    names = list(records.dtype.names or ())
    if "spread" in names:
        return records
    whole = np.zeros(len(records), [*records.dtype.descr, *variant_sketch(records["null_u"].shape[1]).descr])
    whole[names] = records
    return whole


def _saved(array: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def _loaded(file: Any) -> np.ndarray:
    try:
        return np.lib.format.read_array(file)
    except ValueError as error:
        raise EOFError(str(error)) from None
