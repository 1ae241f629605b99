"""A cBioPortal study folder, as downloaded."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fastscan.errors import InputError, examples
from fastscan.io.containers import is_container
from fastscan.io.files import is_path
from fastscan.io.lines import read_lines
from fastscan.io.matrices import read_matrix
from fastscan.io.matrix import Matrix
from fastscan.io.options import FileOptions
from fastscan.io.tables import Table, read_table
from fastscan.messages import log

_COPY_NUMBER = ("data_cna.txt", "data_cna_discrete.txt", "data_cna_discrete_long.txt", "data_cna_long.txt")
_MUTATIONS = ("data_mutations.txt", "data_mutations_extended.txt", "data_mutations.maf")


def is_study(source: Any) -> bool:
    return is_path(source) and os.path.isdir(source) and not is_container(source)


def read_sample_table(source: Any, options: FileOptions) -> Table:
    """Any table of samples. A study's has a row for each sample, with its patient's columns."""
    if not is_study(source):
        return read_table(source, options)
    files = [_file(Path(source), f"data_clinical_{level}.txt") for level in ("patient", "sample")]
    tables = [read_table(file, options) for file in files if file]
    if not tables:
        raise InputError(f"{source} is a folder without data_clinical_patient.txt. Give a table or a cBioPortal study.")
    if len(tables) == 1:
        return tables[0]
    patients, samples = tables
    owners, wanted = (table.text(table.require("PATIENT_ID", "cBioPortal's format")) for table in tables)
    row_of = {patient: row for row, patient in enumerate(owners)}
    known = np.array([patient in row_of for patient in wanted])
    if not known.all():
        log.warning(f"{samples.name}: patients that {patients.name} lacks are left out: {examples(wanted[~known])}.")
    joined = patients.take(np.array([row_of[patient] for patient in wanted[known]], np.int64))
    added = [at for at, column in enumerate(samples.header) if column not in patients.header]
    header = patients.header + [samples.header[at] for at in added]
    return dataclasses.replace(joined, header=header, cells=np.hstack([joined.cells, samples.cells[known][:, added]]))


def read_study_alterations(source: Any, options: FileOptions, sequenced: Sequence[str] | None) -> list[Matrix]:
    """The study's copy number and mutations, with genes outside a sample's panel missing."""
    folder, matrices = Path(source), []
    panels = read_table(file, options) if (file := _file(folder, "data_gene_panel_matrix.txt")) else None
    for names, profile, case_list in (
        (_COPY_NUMBER, "cna", "cases_cna.txt"),
        (_MUTATIONS, "mutations", "cases_sequenced.txt"),
    ):
        if file := _file(folder, *names):
            panel_of = _panel_of_samples(panels, profile)
            cases = _settings(folder / "case_lists" / case_list, options).get("case_list_ids", "").split()
            assayed = (sequenced if profile == "mutations" else None) or cases or list(panel_of) or None
            matrix = read_matrix(file, dataclasses.replace(options, samples_in="columns"), sequenced=assayed)
            matrices.append(_within_panels(matrix, panel_of, folder, options))
    if not matrices:
        raise InputError(
            f"{source} has neither data_cna.txt nor data_mutations.txt. Give a file, a store or a cBioPortal study."
        )
    return matrices


def _file(folder: Path, *names: str) -> Path | None:
    present = {path.name.lower().removesuffix(".gz"): path for path in sorted(folder.iterdir())}
    return next((present[name] for name in names if name in present), None)


def _settings(path: Path, options: FileOptions) -> dict[str, str]:
    lines = (line.partition(":") for _, line in read_lines(path, options.encoding)) if path.exists() else ()
    return {key.strip(): value.strip() for key, _, value in lines}


def _panel_of_samples(panels: Table | None, profile: str) -> dict[str, str]:
    column = panels and panels.find(profile, *(["gistic"] if profile == "cna" else []))
    if panels is None or not column:
        return {}
    assayed = ~panels.missing(column)
    return dict(zip(panels.cells[assayed, 0], panels.text(column)[assayed], strict=True))


def _within_panels(matrix: Matrix, panel_of: dict[str, str], folder: Path, options: FileOptions) -> Matrix:
    described = (_settings(path, options) for path in sorted(folder.glob("data_gene_panel_*.txt")))
    genes = {
        panel["stable_id"]: set(panel["gene_list"].split())
        for panel in described
        if {"stable_id", "gene_list"} <= panel.keys()
    }
    if matrix.listed and (
        undefined := sorted(set(panel_of.values()) - genes.keys() - {"WXS", "WGS", "WES", "WXS/WGS"})
    ):
        log.warning(
            f"{folder} lacks the gene lists of the panels {examples(undefined)}. Only the NA cells of its copy number "
            "show which genes were not assayed. Add cBioPortal's data_gene_panel_NAME.txt files to the folder."
        )
    if not genes:
        return matrix
    panels = np.array([panel_of.get(sample, "") for sample in matrix.samples], object)
    # A gene that no sample has mutated still needs a row, to show where it was not assayed.
    added = sorted(set().union(*genes.values()) - set(matrix.features)) if matrix.listed else []
    features = np.array([*matrix.features, *added], object)

    def take(rows: np.ndarray) -> np.ndarray:
        values = np.zeros((len(rows), len(panels)), np.float32)
        values[rows < len(matrix.features)] = matrix.take(rows[rows < len(matrix.features)])
        for panel, covered in genes.items():
            outside = np.outer([gene not in covered for gene in features[rows]], panels == panel)
            values[outside & (values == 0)] = np.nan
        return values

    return dataclasses.replace(matrix, features=features, take=take)
