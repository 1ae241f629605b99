"""A table of the places of genes or markers."""

from dataclasses import replace
from typing import Any

import numpy as np

from fastscan.errors import InputError, examples
from fastscan.io.contents.alterations import Alterations
from fastscan.io.text.settings import Text
from fastscan.io.text.tables import Table, read_table
from fastscan.io.text.values import folded, looks_like_number
from fastscan.messages import log


def read_map(source: Any, text: Text) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The names in a table of places, and their `chromosome`, `position` and `cytoband`, as far as given."""
    table = _with_header(read_table(source, text))
    name = table.find("marker", "gene", "snp", "locus", "Gene Symbol", "Hugo_Symbol", "name", "id") or table.header[0]
    annotations = {}
    chromosome = table.find("chromosome", "chrom", "chr")
    starts = (column for column in table.header if folded(column).startswith("start"))
    position = table.find("position", "pos", "bp", "Mbp", "Mb", "cM") or next(starts, None)
    if chromosome and position:
        annotations["chromosome"] = np.where(table.missing(chromosome), "", table.text(chromosome))
        annotations["position"] = np.array([f"{value:.12g}" for value in table.numbers(position)], object)
    if cytoband := table.find("cytoband"):
        annotations["cytoband"] = table.text(cytoband)
    if not annotations:
        raise InputError(
            f"{table.name} (--map) needs columns chromosome and position, but has {examples(table.header, 10)}."
        )
    return table.text(name), annotations


def _with_header(table: Table) -> Table:
    """PLINK's .map and .bim have none. They give centimorgans and base pairs, either of which may be all 0."""
    first = table.header
    if len(first) not in (3, 4, 6) or not all(map(looks_like_number, first[2:4])):
        return table
    cells = np.vstack([np.array(first, object), table.cells])
    if len(first) == 3 and len(set(cells[:, 0])) == len(cells):  # as R/qtl's map: the marker comes first
        cells = cells[:, [1, 0, 2]]
    place = 3 if len(first) > 3 and set(cells[:, 3]) != {"0"} else 2
    log.info(f"{table.name} has no header, and is read as a PLINK map, with positions in column {place + 1}.")
    lines = np.append(1, table.lines)
    return Table(table.name, ["chromosome", "marker", "position"], cells[:, [0, 1, place]], lines, table.decimal)


def with_map(alterations: Alterations, source: Any, text: Text) -> Alterations:
    """The calls with a map's annotations."""
    names, annotations = read_map(source, text)
    row_of = {name: row for row, name in enumerate(names)}
    rows = np.array([row_of.get(gene, -1) for gene in alterations.genes])
    if (rows < 0).any():
        log.warning(
            f"{(rows < 0).sum():,} genes are not in --map, and have no place: {examples(alterations.genes[rows < 0])}."
        )
    placed = {label: np.where(rows < 0, "", values[rows]) for label, values in annotations.items()}
    return replace(alterations, annotations=alterations.annotations | placed)
