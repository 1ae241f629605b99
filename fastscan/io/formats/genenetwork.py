"""GeneNetwork's .geno: lines that declare the codes, and then a table with the map in its first columns."""

import itertools
from collections.abc import Sequence

import numpy as np

from fastscan.errors import InputError
from fastscan.io.contents.cross import Coded, Cross
from fastscan.io.contents.matrix import Matrix, checked_features, checked_samples
from fastscan.io.recognition.description import Description, Format, by_suffix
from fastscan.io.text.codes import CodeReader
from fastscan.io.text.lines import read_lines
from fastscan.io.text.values import folded

_PLACES = ("cm", "mb")


def read(found: Description) -> Cross:
    file, declared, rows = found.look.path, {"mat": "B", "het": "H", "pat": "D", "unk": "U"}, []
    for number, line in read_lines(file, found.look.reading.text.encoding):
        if line.startswith("@"):
            key, _, value = line[1:].partition(":")
            declared[key.strip().lower()] = value.strip()
        elif line.strip() and not line.lstrip('"').startswith("#"):
            rows.append(line.split())
            if len(rows[-1]) != len(rows[0]):
                raise InputError(
                    f"{file}, line {number}: {len(rows[-1]):,} values, but the header has {len(rows[0]):,}. The file "
                    f"may be cut off. Copy it again, or write {declared['unk']} for each missing call."
                )
    header = [folded(name) for name in (rows or [[]])[0]]
    places = list(itertools.takewhile(lambda name: name.startswith(_PLACES), header[2:]))
    if header[:2] != ["chr", "locus"] or not places or len(rows) < 2:
        raise InputError(f"{file} needs the columns Chr, Locus and cM or Mb, and markers. Give a GeneNetwork file.")
    table, start = np.array(rows[1:], object), 2 + len(places)

    def genotypes(codes: Sequence[str]) -> Coded:
        classes = {declared[key]: number for number, key in enumerate(("mat", "het", "pat"))}
        reader = CodeReader(codes or classes)
        reader.mark_missing([declared["unk"]])
        values = np.array([[reader[cell] for cell in marker] for marker in table[:, start:]])
        markers = np.array(checked_features(list(table[:, 1]), file), object)
        lines = np.array(checked_samples(rows[0][start:], file), object)
        annotations = {"chromosome": table[:, 0], "position": table[:, 2]}
        return Coded(
            Matrix(file, found.format, markers, lines, values.__getitem__, annotations), reader, codes or classes
        )

    def phenotypes() -> Matrix:
        raise InputError(f"{file} holds genotypes alone. Give the expression matrix as --expression.")

    return Cross(genotypes, phenotypes)


FORMAT = Format("cross", by_suffix("GeneNetwork genotypes", ".geno", ".geno.gz"), read)
