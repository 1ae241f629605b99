"""R/qtl2's control files, zipped or not."""

import dataclasses
import os
import posixpath
import zipfile
from collections.abc import Sequence

import numpy as np
import pandas as pd
import yaml

from fastscan.errors import InputError
from fastscan.io.contents.cross import Coded, Cross
from fastscan.io.contents.matrix import Matrix, joined
from fastscan.io.formats import plain_matrix
from fastscan.io.formats.genetic_map import read_map
from fastscan.io.recognition.description import Description, Format
from fastscan.io.recognition.look import Look
from fastscan.io.text.codes import CodeReader
from fastscan.io.text.files import archive_members, reading, split_member
from fastscan.io.text.lines import read_lines
from fastscan.io.text.settings import Reading, Text
from fastscan.io.text.tables import Table, read_table
from fastscan.io.text.values import NumberReader

_CONTROL_SUFFIXES = (".yaml", ".yml", ".json")
_TWO_CLASS_CROSSES = ("bc", "riself", "risib", "dh", "haploid")


def describe(look: Look) -> Description | None:
    if (file := _control_file(look.path)) is None:
        return None
    return Description(look, "R/qtl2 cross", "certain", "it is, or holds, a control file", file)


def read(found: Description) -> Cross:
    control = Control(found.layout, found.look.reading.text)
    covariates = control.covariates if control.paths("covar") else None
    return Cross(control.genotypes, control.phenotypes, covariates, next(iter(control.names("x_chr")), None))


def _control_file(name: str) -> str | None:
    if name.lower().endswith(_CONTROL_SUFFIXES):
        return name
    if not name.lower().endswith(".zip") or not os.path.isfile(name):
        return None
    with reading(name), zipfile.ZipFile(name) as archive:
        members = [member for member in archive_members(archive) if member.lower().endswith(_CONTROL_SUFFIXES)]
    return f"{name}::{members[0]}" if len(members) == 1 and not members[0].endswith("zarr.json") else None


class Control:
    def __init__(self, file: str, text: Text) -> None:
        self._file, self._text = file, text
        try:
            self._entries = yaml.safe_load("\n".join(line.expandtabs() for _, line in read_lines(file, text.encoding)))
        except yaml.YAMLError as error:
            raise InputError(f"{file} is not YAML or JSON: {' '.join(str(error).split())}. Correct it.") from None
        if not isinstance(self._entries, dict) or "geno" not in self._entries:
            raise InputError(f"{file} has no entry geno. Give an R/qtl2 control file.")

    def genotypes(self, _: Sequence[str]) -> Coded:
        if "founder_geno" in self._entries:
            raise InputError(
                f"{self._file} is a cross of many founders, and the scan takes two. Give two-class markers."
            )
        coding = self._entries.get("genotypes") or {"A": 1, "H": 2, "B": 3}
        if not isinstance(coding, dict) or not set(coding.values()) <= {1, 2, 3, 4, 5}:
            raise InputError(
                f"{self._file}: the entry genotypes must map each code to a number from 1 to 5. Correct it."
            )
        # With two classes, 2 is the second, be it a heterozygote; any higher number is an unknown code.
        two_classes = self._entries.get("crosstype") in _TWO_CLASS_CROSSES
        class_of = {1: 0, 2: 2} if two_classes else {number: number - 1 for number in range(1, 6)}
        classes = {str(code): class_of[number] for code, number in coding.items() if number in class_of}
        reader = CodeReader(classes)
        matrix = joined(self._matrices("geno", reader))
        maps = [read_map(path, self._text) for path in self.paths("gmap") or self.paths("pmap")]
        if maps:
            places = pd.concat(pd.DataFrame(annotations, names) for names, annotations in maps)
            places = places[~places.index.duplicated()].reindex(matrix.features).fillna("")
            matrix = dataclasses.replace(
                matrix, annotations={label: places[label].to_numpy(object) for label in places}
            )
        named = dataclasses.replace(matrix, name=self._file, format=f"R/qtl2 {self._entries.get('crosstype')}")
        return Coded(named, reader, classes, lenient=True)

    def covariates(self) -> Table:
        return read_table(self.paths("covar")[0], self._text)

    def phenotypes(self) -> Matrix:
        if not self.paths("pheno"):
            raise InputError(f"{self._file} has no entry pheno. Give the expression matrix as --expression.")
        return joined(self._matrices("pheno", NumberReader(self._text.decimal)))

    def _matrices(self, key: str, reader: NumberReader) -> list[Matrix]:
        reader.mark_missing(map(str, np.array(self._entries.get("na.strings", []), object).ravel()))
        found = (plain_matrix.describe(Look(path, Reading(self._text))) for path in self.paths(key))
        turned = not self._entries.get(f"{key}_transposed")
        return [plain_matrix.read(own, reader).matrix(turned=turned) for own in found if own is not None]

    def names(self, key: str) -> list[str]:
        return list(map(str, np.atleast_1d(self._entries.get(key) or [])))

    def paths(self, key: str) -> list[str]:
        (archive, member), names = split_member(self._file), self.names(key)
        if member:
            return [
                f"{archive}::{posixpath.normpath(posixpath.join(posixpath.dirname(member), name))}" for name in names
            ]
        return [os.path.join(os.path.dirname(archive), name) for name in names]


FORMAT = Format("cross", describe, read)
