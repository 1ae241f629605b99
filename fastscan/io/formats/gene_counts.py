"""Expression with each gene's place before its values: featureCounts' table, and the BED of QTL tools."""

import os
import re

from fastscan.io.contents.grid import Grid
from fastscan.io.formats import plain_matrix
from fastscan.io.recognition.description import Column, Description, Format
from fastscan.io.recognition.look import Look
from fastscan.io.text.values import folded, looks_like_number
from fastscan.messages import log

_FEATURE_COUNTS = "featureCounts table"
#: What aligners and Picard add to a sample's name.
_ENDINGS = re.compile(
    r"([._-]?Aligned|[._-](sorted(ByCoord)?|sort|out|markdup|md|dedup|rmdup|aligned))*\.(bam|sam|cram)$", re.IGNORECASE
)


def describe(look: Look) -> Description | None:
    if not look.has_rows or len(look.rows.header) < 6:
        return None
    header, first = look.rows.header, (look.rows.head or [look.rows.header])[0]
    names = list(map(folded, header[:6]))
    if names == ["geneid", "chr", "start", "end", "strand", "length"]:
        format, own = _FEATURE_COUNTS, 0
    elif names[0] in ("chr", "chrom", "chromosome") and names[1].endswith("start") and names[2].endswith("end"):
        format, own = "expression BED", 3
        if looks_like_number(first[3]) and not names[3].endswith("id"):
            return None
    else:
        return None
    # QTLtools adds a group and a strand, and featureCounts any attributes that it is asked for.
    notes = 6 if own == 0 or names[5] == "strand" else 4
    while own == 0 and notes < len(header) and not looks_like_number(first[notes]):
        notes += 1
    if notes == len(header) or not all(looks_like_number(cell) for cell in first[notes:][:3] if cell != "NA"):
        return None
    roles = {True: plain_matrix.NAMES, False: plain_matrix.PASSED_OVER}
    columns = tuple(Column(at, header[at], roles[at == own]) for at in range(notes))
    return Description(look, format, "likely", f"it starts with {', '.join(header[:4])}", plain_matrix.NUMBERS, columns)


def read(found: Description) -> Grid:
    grid = plain_matrix.read(found)
    grid.samples_in = "columns"
    if found.format == _FEATURE_COUNTS:
        stems = [_ENDINGS.sub("", os.path.basename(path)) for path in grid.columns]
        folders = [os.path.basename(os.path.dirname(path)) for path in grid.columns]
        names = next(own for own in (stems, folders, grid.columns) if len(set(own)) == len(own) or own is grid.columns)
        if names != grid.columns:
            log.info(f"{grid.name}: samples are named after their files, as {names[0]} for {grid.columns[0]}.")
        grid.columns = names
    return grid


FORMAT = Format("matrix", describe, read)
