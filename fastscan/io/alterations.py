"""Copy number and mutations as 0/1 calls: the input that the survival and exclusivity scans share."""

import dataclasses
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastscan.errors import InputError, examples
from fastscan.io import tcga
from fastscan.io.cbioportal import is_study, read_study_alterations
from fastscan.io.files import expand
from fastscan.io.matrices import read_matrix
from fastscan.io.matrix import Matrix, joined
from fastscan.io.options import AlterationOptions, FileOptions
from fastscan.io.samples import ID_NAMES, Ledger, one_per_patient
from fastscan.io.tables import read_names
from fastscan.io.values import folded
from fastscan.messages import log
from fastscan.numerics import bits

#: The least and greatest GISTIC value that each call counts.
_CALLED = {"deletion": (-2, -1), "deep-deletion": (-2, -2), "gain": (1, 2), "amplification": (2, 2)}


@dataclass
class Alterations:
    """Bit-packed calls, a row for each gene. A missing call is not altered."""

    name: str
    genes: np.ndarray
    samples: np.ndarray
    altered: np.ndarray
    missing: np.ndarray
    annotations: dict[str, np.ndarray]
    #: The values behind the calls, if any input is copy number. Its samples may be named by patient.
    copy_number: Matrix | None = None

    def with_genes(self, kept: np.ndarray) -> "Alterations":
        annotations = {label: values[kept] for label, values in self.annotations.items()}
        return dataclasses.replace(
            self,
            genes=self.genes[kept],
            altered=self.altered[kept],
            missing=self.missing[kept],
            annotations=annotations,
        )

    def with_samples(self, kept: np.ndarray) -> "Alterations":
        altered = bits.take_columns(self.altered, len(self.samples), kept)
        missing = (
            bits.take_columns(self.missing, len(self.samples), kept) if self.missing.any() else np.zeros_like(altered)
        )
        return dataclasses.replace(self, samples=self.samples[kept], altered=altered, missing=missing)

    def without_gappy_genes(self, max_missing: float) -> "Alterations":
        gappy = bits.count(self.missing) > max_missing * len(self.samples)
        if gappy.any():
            log.info(
                f"Dropped {gappy.sum():,} genes that are missing in more than {max_missing:.0%} of patients "
                f"(--max-missing): {examples(self.genes[gappy])}."
            )
        return self.with_genes(~gappy)

    def incomplete_samples(self) -> np.ndarray:
        return bits.unpack(np.bitwise_or.reduce(self.missing, axis=0), len(self.samples))


def read_sequenced(source: Any, options: FileOptions) -> list[str] | None:
    if source is None:
        return None
    names = read_names(source, options)
    return names[1:] if names and folded(names[0]) in ID_NAMES else names


def read_alterations(options: AlterationOptions, known: Collection[str], ledger: Ledger) -> Alterations:
    """Cohorts of one kind are joined by gene. Kinds that share patients are combined with OR, for those patients."""
    sequenced = read_sequenced(options.sequenced, options)
    matrices: list[Matrix] = []
    for source in expand(options.alterations):  # type: ignore[arg-type]
        if is_study(source):
            matrices += read_study_alterations(source, options, sequenced)
        else:
            matrices.append(read_matrix(source, options, known, sequenced=sequenced))
    typed: dict[str, str] = {}
    kinds: dict[str, list[Matrix]] = {}
    for matrix, kind in zip(matrices, _kinds(matrices, options.call), strict=True):
        kinds.setdefault(kind, []).append(_tumours(matrix, typed, ledger, by_patient=len(matrices) > 1))
    for kind, members in kinds.items():
        _warn_of_overlap(kind, members)
    copy_number = joined(kinds["copy number"]) if "copy number" in kinds else None
    if copy_number is not None:
        log.info(
            f"Copy number counts as altered where it is {' or '.join(map(str, sorted(set(_CALLED[options.call]))))} "
            f"(--call {options.call})."
        )
        kinds["copy number"] = [_called(matrix, options.call) for matrix in kinds["copy number"]]
    elif options.call != "deletion":
        log.warning(f"--call {options.call} has no effect, as no input is copy number. Every 1 counts as altered.")
    calls = _combined({kind: joined(members) for kind, members in kinds.items()}, typed, ledger)
    altered = np.zeros((len(calls.features), -(-len(calls.samples) // 64)), np.int64)
    missing = np.zeros_like(altered)
    for rows in calls.blocks():
        values = calls.take(rows)
        gaps = np.isnan(values)
        _require_values(calls, rows, values, (values == 0) | (values == 1) | gaps)
        altered[rows], missing[rows] = bits.pack(values == 1), bits.pack(gaps)
    samples = np.array([typed[patient] for patient in calls.samples], object)
    return Alterations(calls.name, calls.features, samples, altered, missing, calls.annotations, copy_number)


def _tumours(matrix: Matrix, typed: dict[str, str], ledger: Ledger, *, by_patient: bool) -> Matrix:
    """The matrix without normals. Inputs that must meet get one tumour for each patient, named by patient."""
    samples = list(matrix.samples)
    matrix = matrix.with_samples(one_per_patient(samples, ledger, None if by_patient else samples))
    patients = [tcga.patient_of(sample) if by_patient else sample for sample in matrix.samples]
    for patient, sample in zip(patients, matrix.samples, strict=True):
        typed.setdefault(patient, sample)
    return dataclasses.replace(matrix, samples=np.array(patients, object))


def _kinds(matrices: list[Matrix], call: str) -> list[str]:
    """Negative values mark copy number. A 2 among zeros and ones may be a slip, so it needs a second sign;
    and zeros and ones alone are calls, unless they are a GISTIC table beside others."""
    kinds = []
    for matrix in matrices:
        kind = "mutations" if matrix.listed else "0/1 calls"
        signs = (
            call != "deletion"
            or matrix.annotations
            or re.search("cna|copy number", f"{matrix.name} {matrix.format}", re.I)
        )
        for rows in [] if matrix.listed else matrix.blocks():
            values = matrix.take(rows)
            if (values < 0).any() or (signs and (values == 2).any()):
                kind = "copy number"
                break
        kinds.append(kind)
    beside = "copy number" in kinds
    return [
        "copy number" if beside and "locus_id" in m.annotations else kind
        for m, kind in zip(matrices, kinds, strict=True)
    ]


def _called(matrix: Matrix, call: str) -> Matrix:
    least, greatest = _CALLED[call]

    def take(rows: np.ndarray) -> np.ndarray:
        values = matrix.take(rows)
        gaps = np.isnan(values)
        _require_values(matrix, rows, values, (np.abs(values) <= 2) & (values == np.rint(values)) | gaps)
        calls = ((values >= least) & (values <= greatest)).astype(np.float32)
        calls[gaps] = np.nan
        return calls

    return dataclasses.replace(matrix, take=take, small=True)


def _require_values(matrix: Matrix, rows: np.ndarray, values: np.ndarray, allowed: np.ndarray) -> None:
    if not allowed.all():
        row, column = np.argwhere(~allowed)[0]
        raise InputError(
            f"{matrix.name}, gene {matrix.features[rows[row]]}, sample {matrix.samples[column]}: "
            f"{values[row, column]:g} is not a call. Give 0/1 calls, or thresholded copy number from -2 to 2 (which "
            "needs a negative value, or --call gain or amplification)."
        )


def _combined(kinds: dict[str, Matrix], typed: dict[str, str], ledger: Ledger) -> Matrix:
    """A kind that shares no patient with another is a cohort of its own."""
    patients = {kind: set(matrix.samples) for kind, matrix in kinds.items()}
    linked = {
        kind: kinds[kind] for kind in kinds if any(patients[kind] & patients[other] for other in kinds if other != kind)
    }
    if not linked:
        return joined(list(kinds.values()))
    everyone = dict.fromkeys(patient for matrix in linked.values() for patient in matrix.samples)
    genes = {gene for matrix in linked.values() for gene in matrix.features}
    for kind, matrix in linked.items():
        ledger.drop((typed[patient] for patient in everyone if patient not in patients[kind]), f"{kind} not measured")
        if not matrix.listed and (absent := sorted(genes - set(matrix.features))):
            log.info(f"{len(absent):,} genes have no {kind}, and are called from the rest: {examples(absent)}.")
    log.info(f"A gene is altered where {' or '.join(linked)} say so.")
    either = joined(list(linked.values()), lambda a, b: np.where((a == 1) | (b == 1), 1, a + b), shared_samples=True)
    return joined([either, *(matrix for kind, matrix in kinds.items() if kind not in linked)])


def _warn_of_overlap(kind: str, matrices: list[Matrix]) -> None:
    counts = Counter(patient for matrix in matrices for patient in matrix.samples)
    if 0 < (repeated := sum(count > 1 for count in counts.values())) < len(counts):
        log.warning(
            f"{repeated:,} of {len(counts):,} patients are in several inputs of {kind}, and are altered where any says "
            "so. The rest are called from their one input. If the inputs measure different things, give only the "
            "patients that all have."
        )
