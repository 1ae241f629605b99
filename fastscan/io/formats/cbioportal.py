"""A study folder of cBioPortal or GENIE, as downloaded. Its meta files say what each file is, or else its name does."""

import dataclasses
import re
from functools import cached_property
from pathlib import Path

import numpy as np

from fastscan.errors import InputError, examples
from fastscan.io.recognition.description import Column, Description, Format
from fastscan.io.recognition.look import Look
from fastscan.io.text.lines import read_lines
from fastscan.io.text.names import read_names
from fastscan.io.text.tables import Table, read_table
from fastscan.messages import log

COPY_NUMBER, MUTATIONS, STRUCTURAL = "copy number", "mutations", "structural variants"
_PATIENTS, _SAMPLES, _PANEL_MATRIX, _PANELS, _REGIONS = (
    "patients",
    "samples",
    "samples' panels",
    "panels",
    "assayed regions",
)
_UNUSED, _UNUSED_ALTERATIONS = "nothing (passed over)", "nothing (further alterations, passed over)"
#: Each role's datatypes in meta files, and its usual names without `data_` and the suffix.
_ROLES = {
    COPY_NUMBER: (("DISCRETE", "DISCRETE_LONG"), "cna|cna_discrete|cna_discrete_long|cna_long"),
    MUTATIONS: (("MAF",), "mutations|mutations_extended"),
    STRUCTURAL: (("SV", "FUSION"), "sv|structural_variants|fusions"),
    _PATIENTS: (("PATIENT_ATTRIBUTES",), "clinical_patients?|bcr_clinical_data_patient"),
    _SAMPLES: (("SAMPLE_ATTRIBUTES",), "clinical_samples?|clinical|bcr_clinical_data_sample"),
    _PANEL_MATRIX: (("GENE_PANEL_MATRIX",), "gene_panel_matrix|gene_matrix"),
    _REGIONS: ((), "genomic_information"),
}
#: The names of each profile in the matrix of panels, and of its case list.
_PROFILES = {
    COPY_NUMBER: (("cna", "gistic"), "cna"),
    MUTATIONS: (("mutations",), "sequenced"),
    STRUCTURAL: (("structural_variants", "sv", "fusion"), "sv"),
}
_WHOLE = {"WXS", "WGS", "WES", "WXS/WGS"}


def _stem(path: Path) -> str:
    return re.sub(r"^data_|(\.(txt|tsv|maf|gz))+$", "", path.name.lower())


def _settings(path: Path, encoding: str | None) -> dict[str, str]:
    lines = (line.partition(":") for _, line in read_lines(path, encoding))
    return {key.strip(): value.strip() for key, _, value in lines}


def _metas(look: Look) -> dict[str, dict[str, str]]:
    """By the name of the file that each describes."""
    paths = (path for path in sorted(Path(look.path).glob("meta_*")) if path.is_file())
    found = (_settings(path, look.reading.text.encoding) for path in paths)
    return {meta["data_filename"].lower(): meta for meta in found if "data_filename" in meta}


def describe(look: Look) -> Description | None:
    if look.folder is None:
        return None
    metas, roles = _metas(look), dict[Path, str]()
    paths = [*sorted(look.folder.iterdir()), *sorted(look.folder.glob("gene_panels/*"))]
    meta_of = {path: metas.get(path.name.lower().removesuffix(".gz")) or metas.get(path.name.lower()) for path in paths}
    paths = [
        path for path in paths if path.is_file() and (meta_of[path] or re.match("data_|genomic_inf", path.name, re.I))
    ]
    for role, (datatypes, names) in _ROLES.items():
        fits = [
            path
            for path in paths
            if (
                meta.get("datatype") in datatypes
                if (meta := meta_of[path]) and "datatype" in meta
                else re.fullmatch(names, _stem(path))
            )
            and "UNCALLED" not in (meta or {}).get("genetic_alteration_type", "")
        ]
        usual = [path for name in names.split("|") for path in fits if re.fullmatch(name, _stem(path))]
        roles |= dict.fromkeys([*usual, *fits][:1], role)
    for path in (path for path in paths if path not in roles):
        about = f"{_stem(path)} {(meta_of[path] or {}).get('genetic_alteration_type', '')}".lower()
        measured = (
            re.search(r"\.seg|log2|linear|continuous|armlevel|gistic_genes", about) and COPY_NUMBER in roles.values()
        )
        alters = re.search(r"mutation(?!al)|cna|copy_number|\.seg|\bsv\b|fusion|structural", about) and not measured
        roles[path] = _PANELS if _stem(path).startswith("gene_panel_") else _UNUSED_ALTERATIONS if alters else _UNUSED
    files = tuple(Column(at, str(path.relative_to(look.folder)), roles[path]) for at, path in enumerate(paths))
    return Description(
        look, "cBioPortal study", "certain", "it is a folder, and no store", "a file for each kind", files
    )


class Study:
    def __init__(self, found: Description) -> None:
        self.name, self._found, self._text = found.look.name, found, found.look.reading.text
        self._folder = Path(found.look.path)

    def file(self, role: str) -> Path | None:
        return next((self._folder / own.name for own in self._found.having(role)), None)

    def _table(self, role: str) -> Table | None:
        return None if (file := self.file(role)) is None else read_table(file, self._text)

    @cached_property
    def samples(self) -> Table | None:
        return self._table(_SAMPLES)

    def clinical(self) -> Table:
        """A row for each sample, with its patient's columns."""
        patients, samples = self._table(_PATIENTS), self.samples
        if patients is None or samples is None:
            if (only := patients or samples) is None:
                raise InputError(
                    f"{self.name} is a folder without data_clinical_patient.txt. Give a table or a cBioPortal study."
                )
            return only
        owners, wanted = (
            table.text(table.require("PATIENT_ID", "cBioPortal's format")) for table in (patients, samples)
        )
        row_of = {patient: row for row, patient in enumerate(owners)}
        if len(row_of) < len(set(map(tuple, patients.cells))):
            row = next(
                row
                for row, name in enumerate(owners)
                if list(patients.cells[row]) != list(patients.cells[row_of[name]])
            )
            raise InputError(
                f"{patients.place(row, 'PATIENT_ID')}: {owners[row]} has a later row with other values. Keep one."
            )
        rows = np.array([row_of.get(patient, -1) for patient in wanted], np.int64)
        if (rows < 0).any():
            log.warning(
                f"{patients.name} has no row for {(rows < 0).sum():,} samples' patients: {examples(wanted[rows < 0])}."
            )
        joined = patients.take(rows)
        joined.cells[rows < 0] = "NA"
        joined.cells[:, patients.header.index(patients.require("PATIENT_ID", ""))] = wanted
        added = [at for at, column in enumerate(samples.header) if column not in patients.header]
        header = patients.header + [samples.header[at] for at in added]
        return dataclasses.replace(joined, header=header, cells=np.hstack([joined.cells, samples.cells[:, added]]))

    def report_unread(self) -> None:
        present = {Path(own.name).name.lower().removesuffix(".gz") for own in self._found.columns}
        kinds = {datatype for role in _PROFILES for datatype in _ROLES[role][0]}
        metas = self._metas.items()
        if lost := [
            name for name, meta in metas if meta.get("datatype") in kinds and name.removesuffix(".gz") not in present
        ]:
            log.warning(
                f"{self.name} lacks {examples(lost)}, which its meta files name. Those alterations do not count."
            )
        if unread := [own.name for own in self._found.having(_UNUSED_ALTERATIONS)]:
            log.warning(
                f"{self.name}: {examples(unread, 20)} may hold further alterations, and are passed over. To "
                "count a list or "
                "thresholded copy number, give it as --alterations too."
            )
        if unread := [own.name for own in self._found.having(_UNUSED)]:
            log.info(f"{self.name}: passed over, as not calls or clinical data: {examples(unread, 100)}.")

    @cached_property
    def _metas(self) -> dict[str, dict[str, str]]:
        return _metas(self._found.look)

    def _meta(self, role: str) -> dict[str, str]:
        file = self.file(role)
        return self._metas.get(file.name.lower().removesuffix(".gz"), {}) if file else {}

    def assayed(self, role: str) -> list[str] | None:
        """From the profile's case list, or else from the samples that have a panel for it."""
        path = self._folder / "case_lists" / f"cases_{_PROFILES[role][1]}.txt"
        listed = read_names(path, self._text) if path.exists() else []
        return listed or list(self._assigned(role)) or None

    @cached_property
    def _panel_matrix(self) -> Table | None:
        return self._table(_PANEL_MATRIX)

    def _assigned(self, role: str) -> dict[str, str]:
        table, ids = self._panel_matrix, None
        column = table and table.find(*filter(None, [self._meta(role).get("stable_id")]), *_PROFILES[role][0])
        if table is None and role == MUTATIONS and (table := self.samples):
            column, ids = table.find("SEQ_ASSAY_ID", "GENE_PANEL"), table.find("SAMPLE_ID")
        if table is None or not column:
            return {}
        known = ~table.missing(column)
        return dict(zip(table.text(ids or table.header[0])[known], table.text(column)[known], strict=True))

    @cached_property
    def _panels(self) -> dict[str, set[str]]:
        described = (_settings(self._folder / own.name, self._text.encoding) for own in self._found.having(_PANELS))
        panels = {
            own["stable_id"]: set(own["gene_list"].split())
            for own in described
            if {"stable_id", "gene_list"} <= own.keys()
        }
        if not panels and (regions := self._table(_REGIONS)):
            assays, genes = (
                regions.text(regions.require(name, "GENIE's format")) for name in ("SEQ_ASSAY_ID", "Hugo_Symbol")
            )
            included = regions.text(column) if (column := regions.find("includeInPanel")) else [""] * len(regions)
            for assay, gene, flag in zip(assays, genes, included, strict=True):
                panels.setdefault(assay, set()).update([gene] if gene and flag.lower() != "false" else [])
        return panels

    def panels(self, role: str, samples: np.ndarray, *, quiet: bool) -> tuple[list[set[str]], np.ndarray]:
        """The genes of the panels in use, and each sample's place among them; -1 for a whole exome."""
        assigned = self._assigned(role)
        own = [assigned.get(sample, self._meta(role).get("gene_panel", "WXS")) for sample in samples]
        used = [name for name in dict.fromkeys(own) if name in self._panels]
        if not quiet and (undefined := sorted(set(own) - self._panels.keys() - _WHOLE)):
            log.warning(
                f"{self.name} lacks the gene lists of the panels {examples(undefined)}. Only the NA cells of its copy "
                "number show which genes were not assayed. Add cBioPortal's data_gene_panel_NAME.txt files to "
                "the folder."
            )
        elif not quiet and self._panels and not used:
            log.warning(
                f"{self.name} describes gene panels, but assigns no sample to one, so every gene counts as sequenced. "
                "Add data_gene_panel_matrix.txt to the folder."
            )
        return [self._panels[name] for name in used], np.array(
            [used.index(name) if name in used else -1 for name in own]
        )


FORMAT = Format("study", describe, Study)
