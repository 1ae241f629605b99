"""A table of the places of genes or markers."""

from typing import Any

import numpy as np

from fastscan.errors import InputError, examples
from fastscan.io.text.settings import Text
from fastscan.io.text.tables import read_table
from fastscan.io.text.values import folded


def read_map(source: Any, text: Text) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The names in a table of places, and their `chromosome`, `position` and `cytoband`, as far as given."""
    table = read_table(source, text)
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
