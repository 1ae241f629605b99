"""All inputs of alterations as one matrix of calls, with a column for each patient."""

import dataclasses
import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from fastscan.errors import InputError, examples
from fastscan.io.cohorts.patients import likely_cause
from fastscan.io.cohorts.profiles import Profile, ProfileReader, with_unaltered
from fastscan.io.cohorts.roster import Assay, Roster
from fastscan.io.cohorts.sheets import Sheet
from fastscan.io.contents.alterations import Alterations
from fastscan.io.contents.matrix import Matrix, joined
from fastscan.io.formats.cbioportal import COPY_NUMBER, MUTATIONS, STRUCTURAL
from fastscan.io.formats.registry import recognise
from fastscan.io.meaning import calls
from fastscan.io.meaning.variant_classes import Counted
from fastscan.io.settings import Calling
from fastscan.io.text.files import expand
from fastscan.io.text.settings import Reading
from fastscan.messages import log
from fastscan.numerics import bits

_PLAIN = "0/1 calls"
_NAME_STYLES = {"Ensembl IDs": re.compile(r"ENS[A-Z]*G\d+(\.\d+)?"), "numbers": re.compile(r"\d+")}


def read_alterations(
    sources: Any, reading: Reading, calling: Calling, roster: Roster, study_columns: Sequence[str] | None = None
) -> Alterations:
    """Cohorts of one kind are joined by gene. Kinds that share patients are combined with OR, for those patients.

    With `study_columns`, a study folder's own table serves the roster if that has none.
    """
    reader = ProfileReader(Counted(calling.classes, calling.filters), roster.patients, calling.sequenced, reading.text)
    found = (recognise(source, reading, ("matrix", "alterations", "study")) for source in expand(sources))
    profiles = [profile for own in found for profile in reader.read(own, roster.possible_ids())]
    reader.finish()
    if study_columns is not None and not roster.sheets and len(reader.studies) == 1:
        table = reader.studies[0].clinical()
        roster.sheets.append(Sheet(table, table.require_all(study_columns, "--strata")))
    roster.meet({name for profile in profiles for name in profile.matrix.samples}.union(reader.sequenced or ()))
    kinds = _by_kind(profiles, reader, calling, [column for sheet in roster.sheets for column in sheet.used])
    _check_gene_names([matrix for members in kinds.values() for matrix in members], kinds.get(STRUCTURAL, []))
    kinds, typed = _by_patient(kinds, roster)
    copy_number = joined(kinds[COPY_NUMBER]) if COPY_NUMBER in kinds else None
    if copy_number is not None:
        counted = " or ".join(map(str, calls.CALLED[calling.call]))
        log.info(f"Copy number counts as altered where it is {counted} (--call {calling.call}).")
        copy_number = dataclasses.replace(
            copy_number, samples=np.array([typed[own] for own in copy_number.samples], object)
        )
    elif calling.call != "deletion":
        log.warning(f"--call {calling.call} has no effect, as no input is copy number. Every 1 counts as altered.")
    each = {kind: joined([calls.called(own, calling.call) for own in members]) for kind, members in kinds.items()}
    if COPY_NUMBER in each and not any(
        (each[COPY_NUMBER].take(rows) == 1).any() for rows in each[COPY_NUMBER].blocks()
    ):
        log.warning(f"No copy number in {each[COPY_NUMBER].name} counts as altered under --call {calling.call}.")
    matrix = _combined(each, typed, roster)
    altered = np.zeros((len(matrix.features), -(-len(matrix.samples) // 64)), np.int64)
    missing = np.zeros_like(altered)
    for rows in matrix.blocks():
        values = matrix.take(rows)
        altered[rows], missing[rows] = bits.pack(values == 1), bits.pack(np.isnan(values))
    samples = np.array([typed[patient] for patient in matrix.samples], object)
    return Alterations(matrix.name, matrix.features, samples, altered, missing, matrix.annotations, copy_number)


def _by_kind(
    profiles: list[Profile], reader: ProfileReader, calling: Calling, clinical: Collection[str]
) -> dict[str, list[Matrix]]:
    """Zeros and ones alone are calls, unless they are a GISTIC table beside others."""
    for own in profiles:
        own.matrix = calls.on_scale(
            calls.without_other_columns(own.matrix, clinical, calling.scale), calling.scale, calling.call
        )
    beside = any(own.matrix.scale == "gistic" for own in profiles)
    groups: dict[str, list[Profile]] = {}
    for own in profiles:
        if beside and {"locus_id", "cytoband"} <= own.matrix.annotations.keys():
            own.matrix.scale = "gistic"
        kind = (
            COPY_NUMBER
            if own.matrix.scale == "gistic"
            else STRUCTURAL
            if own.structural
            else MUTATIONS
            if own.matrix.listed
            else _PLAIN
        )
        groups.setdefault(kind, []).append(own)
    kinds: dict[str, list[Matrix]] = {}
    for kind, members in sorted(groups.items(), key=lambda item: item[0] == STRUCTURAL):
        others = list(dict.fromkeys(name for own in kinds.values() for matrix in own for name in matrix.samples))
        kinds[kind] = [own.matrix for own in members if not own.partial]
        if partial := [own.matrix for own in members if own.partial]:
            if reader.sequenced is None:
                _warn_of_overlap(kind, [list(map(reader.patients.of, own.samples)) for own in partial])
            lists = dataclasses.replace(joined(partial), scale=partial[0].scale)
            if kind == STRUCTURAL and not set(others).isdisjoint(lists.samples):
                log.info(
                    f"{lists.name}: the other inputs' samples that have no row count as without structural variants."
                )
                kinds[kind].append(with_unaltered(lists, sorted(set(others) - set(lists.samples))))
            else:
                kinds[kind].append(reader.completed(lists, reader.sequenced))
    if not any(len(matrix.samples) for members in kinds.values() for matrix in members):
        raise InputError(f"{profiles[0].matrix.name} has a header but no rows. Check that the file is whole.")
    return {kind: members for kind, members in kinds.items() if any(len(matrix.samples) for matrix in members)}


def _by_patient(kinds: dict[str, list[Matrix]], roster: Roster) -> tuple[dict[str, list[Matrix]], dict[str, str]]:
    """The matrices with one sample of each patient, named by patient; and the name of that sample."""
    inputs = [(kind, matrix) for kind, members in kinds.items() for matrix in members]
    typed: dict[str, str] = {}
    chosen: dict[str, list[Matrix]] = {}
    for (kind, matrix), kept in zip(
        inputs, roster.choose([Assay(kind, own.samples) for kind, own in inputs]), strict=True
    ):
        patients = [roster.unit(sample) for sample in matrix.samples[kept]]
        typed = dict(zip(patients, matrix.samples[kept], strict=True)) | typed
        own = dataclasses.replace(matrix.with_samples(kept), samples=np.array(patients, object)) if len(kept) else None
        chosen[kind] = chosen.get(kind, []) + ([] if own is None else [own])
    for kind, members in chosen.items():
        if not members:  # without this, the patients that remain would be called from the other kinds alone
            raise InputError(
                f"No sample of {kinds[kind][0].name} is left to analyse. Check --where, --keep and --remove."
            )
        _warn_of_overlap(kind, [list(own.samples) for own in members])
    return chosen, typed


def _combined(kinds: dict[str, Matrix], typed: dict[str, str], roster: Roster) -> Matrix:
    """A kind that shares no patient with another is a cohort of its own."""
    patients = {kind: set(matrix.samples) for kind, matrix in kinds.items()}
    linked = {
        kind: kinds[kind] for kind in kinds if any(patients[kind] & patients[other] for other in kinds if other != kind)
    }
    for kind in [kind for kind in kinds if kind not in linked and len(kinds) > 1][: len(kinds) - 1]:
        others = [name for other in kinds if other != kind for name in kinds[other].samples]
        told = (
            f"{kinds[kind].name} shares no patient with the other inputs. Its IDs look like "
            f"{examples(kinds[kind].samples[:3])}, and theirs like {examples(others[:3])}."
        )
        if cause := likely_cause(list(kinds[kind].samples), others):
            raise InputError(f"{told} {cause}")
        log.warning(f"{told} So it is a cohort of its own, whose patients are called from {kind} alone.")
    if not linked:
        return joined(list(kinds.values()))
    everyone = dict.fromkeys(patient for matrix in linked.values() for patient in matrix.samples)
    genes = {gene for matrix in linked.values() for gene in matrix.features}
    for kind, matrix in linked.items():
        unmeasured = (typed[patient] for patient in everyone if patient not in patients[kind])
        roster.ledger.drop(unmeasured, f"{kind} not measured", loss=True)
        if not matrix.listed and (absent := sorted(genes - set(matrix.features))):
            log.info(f"{len(absent):,} genes have no {kind}, and are called from the rest: {examples(absent)}.")
    roster.ledger.require_any(np.array([all(patient in patients[kind] for kind in linked) for patient in everyone]))
    log.info(f"A gene is altered where {' or '.join(linked)} say so.")
    either = joined(list(linked.values()), lambda a, b: np.where((a == 1) | (b == 1), 1, a + b), shared_samples=True)
    return joined([either, *(matrix for kind, matrix in kinds.items() if kind not in linked)])


def _warn_of_overlap(kind: str, inputs: list[list[str]]) -> None:
    counts = Counter(patient for patients in inputs for patient in set(patients))
    if 0 < (repeated := sum(count > 1 for count in counts.values())) < len(counts):
        log.warning(
            f"{repeated:,} of {len(counts):,} patients are in several inputs of {kind}, and are altered where any says "
            "so. The rest are called from their one input. If the inputs measure different things, give only the "
            "patients that all have."
        )
    for at in range(1, len(inputs) if not repeated else 0):
        if cause := likely_cause(inputs[at - 1], inputs[at]):
            log.warning(
                f"Two inputs of {kind} have IDs like {examples(inputs[at - 1][:2])} and {examples(inputs[at][:2])}, "
                f"which count as different patients. {cause}"
            )


def _style(matrix: Matrix) -> str:
    some = matrix.features[:: max(len(matrix.features) // 200, 1)]
    styles = (
        name for name, form in _NAME_STYLES.items() if 2 * sum(bool(form.fullmatch(own)) for own in some) > len(some)
    )
    return next(styles, "symbols")


def _check_gene_names(matrices: list[Matrix], structural: list[Matrix]) -> None:
    """Two lists may well have few genes in common, but a matrix should have most of another input's."""
    widest, *others = sorted(matrices, key=lambda own: -len(own.features))
    names, fusions = set(widest.features), {id(own) for own in structural}
    for own in (own for own in others if len(own.features)):
        shared, styles = len(names.intersection(own.features)), (_style(own), _style(widest))
        excused = (own.listed and widest.listed and shared) or fusions & {id(own), id(widest)}
        if styles[0] != styles[1] or (2 * shared < len(own.features) and not excused):
            log.warning(
                f"Only {shared:,} of the {len(own.features):,} genes of {own.name} are in {widest.name} too. The first "
                f"has {styles[0]} like {examples(own.features[:2])}, and the second {styles[1]} like "
                f"{examples(widest.features[:2])}. Genes meet by name alone."
            )
