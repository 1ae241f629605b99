"""Each input of alterations as matrices of one kind each, over all the samples that it assayed."""

import dataclasses
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastscan.errors import InputError, examples
from fastscan.io.cohorts.patients import Patients, likely_cause
from fastscan.io.contents.events import Events
from fastscan.io.contents.grid import Grid
from fastscan.io.contents.matrix import Matrix
from fastscan.io.formats.cbioportal import COPY_NUMBER, MUTATIONS, STRUCTURAL, Study
from fastscan.io.formats.registry import Recognised, recognise
from fastscan.io.meaning.listed_calls import matrices_of_events, matrices_of_words
from fastscan.io.meaning.variant_classes import Counted, check_classes
from fastscan.io.recognition import barcodes
from fastscan.io.recognition.columns import ID_NAMES, PATIENT, SAMPLE
from fastscan.io.recognition.orientation import oriented
from fastscan.io.text.files import name_of
from fastscan.io.text.names import read_entries
from fastscan.io.text.settings import Axes, Reading, Text
from fastscan.io.text.tables import Table, find_column
from fastscan.io.text.values import folded
from fastscan.messages import log


@dataclass
class Profile:
    matrix: Matrix
    #: Whether it names only the samples that have an alteration, and so awaits the list of all that were assayed.
    partial: bool = False
    structural: bool = False


class ProfileReader:
    def __init__(self, counted: Counted, patients: Patients, sequenced: Any, text: Text) -> None:
        self._counted, self.patients, self._labels = counted, patients, dict[str, None]()
        self.sequenced = None if sequenced is None else self._read_sequenced(sequenced, text)
        self.studies: list[Study] = []

    def _read_sequenced(self, source: Any, text: Text) -> list[str]:
        """One name a line, or a table, which may say whose each sample is."""
        entries = [cells for cells in read_entries(source, text) if any(cells)]
        header = entries[0] if entries else []
        if not (
            named := find_column(header, *SAMPLE, *PATIENT) or (header and folded(header[0]) in ID_NAMES and header[0])
        ):
            return [cells[0] for cells in entries]
        cells = np.array([[*row, *[""] * len(header)][: len(header)] for row in entries[1:]], object).reshape(
            -1, len(header)
        )
        table = Table(name_of(source), header, cells, np.arange(len(cells)) + 2)
        self.patients.link_table(table)
        return [name for name in table.text(named) if name]

    def read(
        self, found: Recognised, known: Collection[str] = (), assayed: Sequence[str] | None = None
    ) -> list[Profile]:
        """`known` are sample IDs from another input, which settle a matrix's orientation."""
        content = found.read()
        if isinstance(content, Study):
            return self._of_study(content, found.description.look.reading.text)
        if isinstance(content, Events):
            profiles = self._of_events(content, assayed)
        else:
            matrix = oriented(content, known) if isinstance(content, Grid) else content
            self._labels |= dict.fromkeys(matrix.words or ())
            profiles = [
                Profile(own) for own in (matrices_of_words(matrix, self._counted) if matrix.words else [matrix])
            ]
        for own in (profile.matrix for profile in profiles):
            log.info(f"{own.name}: {len(own.features):,} features by {len(own.samples):,} samples ({own.format}).")
        return profiles

    def finish(self) -> None:
        check_classes(self._counted.classes, list(self._labels))

    def _of_events(self, events: Events, assayed: Sequence[str] | None) -> list[Profile]:
        self.patients.link(events.patients.items(), events.name)
        self._labels |= dict.fromkeys(mark.kind for mark in events.marks if mark.kind)
        assayed = assayed or (events.assayed if self.sequenced is None or events.format.endswith(".m2") else None)
        if not events.samples and not assayed and self.sequenced is None:
            log.warning(f"{events.name} has a header but no rows. If a sample has no mutation, name it in --sequenced.")
        structural = events.format == STRUCTURAL
        return [
            Profile(self.completed(own, assayed, structural=structural) if assayed else own, not assayed, structural)
            for own in matrices_of_events(events, self._counted)
        ]

    def completed(self, matrix: Matrix, assayed: Sequence[str] | None, *, structural: bool = False) -> Matrix:
        """Samples without a row have no alteration, if they are known to have been assayed.

        Structural variants are looked for apart from sequencing, so they may name other samples too.
        """
        if assayed is None:
            log.warning(
                f"{matrix.name} names {len(matrix.samples):,} samples. Any that was sequenced but has no row is left "
                "out, as not measured. List all sequenced samples with --sequenced."
            )
            return matrix
        added, unlisted = (self._beyond(*lists) for lists in ((assayed, matrix.samples), (matrix.samples, assayed)))
        if structural and len(unlisted) < len(matrix.samples):
            unlisted = []
        if unlisted and 2 * len(unlisted) > len(matrix.samples) and added:
            raise InputError(
                f"{len(unlisted):,} of the {len(matrix.samples):,} samples of {matrix.name} "
                f"({examples(unlisted[:3])}) are not "
                f"among those listed as sequenced ({examples(added[:3])}). "
                + (likely_cause(unlisted, added) or "Give --sequenced the IDs that the list uses.")
            )
        if unlisted:
            log.warning(
                f"{matrix.name}: {len(unlisted):,} samples have rows but are not listed as sequenced, and are "
                f"kept: {examples(sorted(unlisted))}."
            )
        if added:
            log.info(f"{matrix.name}: {len(added):,} sequenced samples have no row, and count as unaltered.")
        return with_unaltered(matrix, added)

    def _beyond(self, ids: Collection[str], others: Collection[str]) -> list[str]:
        """Those that are not among `others`. A patient's ID stands for any of that patient's samples."""
        samples, whose = set(map(barcodes.sample_of, others)), set(map(self.patients.of, others))
        return [
            name
            for name in dict.fromkeys(ids)
            if samples.isdisjoint((barcodes.sample_of(name), self.patients.of(name)))
            and barcodes.sample_of(name) not in whose
        ]

    def _of_study(self, study: Study, text: Text) -> list[Profile]:
        self.studies.append(study)
        study.report_unread()
        if study.samples is not None:
            self.patients.link_table(study.samples)
        profiles: list[Profile] = []
        for role in (COPY_NUMBER, MUTATIONS, STRUCTURAL):
            if (file := study.file(role)) is None:
                continue
            assayed = (self.sequenced if role == MUTATIONS else None) or study.assayed(role)
            if role == STRUCTURAL and profiles:
                assayed = self._structural_samples(study, profiles)
            found = recognise(file, Reading(text, Axes("columns")), ("matrix", "alterations"))
            for own in self.read(found, assayed=assayed):
                # Structural variants keep to the panels of mutations, or a partner gene would seem assayed in everyone.
                panels = study.panels(
                    COPY_NUMBER if role == COPY_NUMBER else MUTATIONS, own.matrix.samples, quiet=role != MUTATIONS
                )
                own.matrix, own.structural = (
                    _within_panels(own.matrix, *panels, whole=role == MUTATIONS),
                    role == STRUCTURAL,
                )
                own.matrix.scale = "gistic" if role == COPY_NUMBER else own.matrix.scale
                profiles.append(own)
        if not profiles:
            raise InputError(
                f"{study.name} has neither data_cna.txt nor data_mutations.txt. Give a file, a store or a "
                "cBioPortal study."
            )
        return profiles

    def _structural_samples(self, study: Study, profiles: list[Profile]) -> list[str]:
        """Few studies look for structural variants in everyone, and none of the others is lost for that."""
        everyone, assayed = [name for own in profiles for name in own.matrix.samples], study.assayed(STRUCTURAL)
        if assayed and (unprofiled := self._beyond(everyone, assayed)):
            log.warning(
                f"{study.name}: {len(unprofiled):,} samples are not listed as profiled for structural variants, "
                "and count "
                "as having none. --classes can leave structural variants out for all."
            )
        return list(dict.fromkeys([*everyone, *(assayed or ())]))


def with_unaltered(matrix: Matrix, samples: Sequence[str]) -> Matrix:
    if not len(samples):
        return matrix
    return dataclasses.replace(
        matrix,
        samples=np.array([*matrix.samples, *samples], object),
        take=lambda rows: np.pad(matrix.take(rows), ((0, 0), (0, len(samples)))),
    )


def _within_panels(matrix: Matrix, panels: list[set[str]], places: np.ndarray, *, whole: bool) -> Matrix:
    """A gene outside a sample's panel is missing, unless it has a call. A `whole` matrix has all the panels' genes."""
    if not panels:
        return matrix
    added = sorted(set().union(*panels) - set(matrix.features)) if whole and matrix.listed else []
    features = np.array([*matrix.features, *added], object)
    outside = np.array([[gene not in panel for panel in panels] + [False] for gene in features], bool).reshape(
        len(features), len(panels) + 1
    )

    def take(rows: np.ndarray) -> np.ndarray:
        values = np.zeros((len(rows), len(places)), np.float32)
        values[rows < len(matrix.features)] = matrix.take(rows[rows < len(matrix.features)])
        values[outside[rows][:, places] & (values == 0)] = np.nan
        return values

    return dataclasses.replace(matrix, features=features, take=take)
