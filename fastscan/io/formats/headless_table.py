"""Covariates without a header, as PLINK 1.9 and GCTA write them: two IDs, and then numbers."""

import numpy as np

from fastscan.io.recognition.columns import ID_NAMES
from fastscan.io.recognition.description import Description, Format
from fastscan.io.recognition.look import Look
from fastscan.io.text.tables import Table
from fastscan.io.text.values import folded, is_missing, looks_like_number
from fastscan.messages import log


def describe(look: Look) -> Description | None:
    if not (look.path and look.may_be_list):
        return None
    first = look.rows.header
    numbers = [cell for cell in first[2:] if not is_missing(cell)]
    if not numbers or not all(map(looks_like_number, numbers)):
        return None
    if any(folded(name) in (*ID_NAMES, "fid", "") for name in first[:2]):
        return None
    return Description(look, "table without a header", "likely", "its first line has numbers", "a row for each sample")


def read(found: Description) -> Table:
    rows = found.look.rows
    listed = [(number, [cell.strip() for cell in cells]) for number, cells in rows]
    cells = np.array([rows.header, *(cells for _, cells in listed)], object)
    # A lone ID is followed by a value, which a second ID's column would not be.
    lone = any("." in cell and looks_like_number(cell) for cell in cells[:, 1])
    stem = "PC" if "eigenvec" in rows.name.lower() else "COVAR"
    header = ["FID", "IID"][lone:] + [f"{stem}{number + 1}" for number in range(cells.shape[1] - 2 + lone)]
    log.info(f"{rows.name} has no header, so its columns are named {', '.join(header[:3])} and so on.")
    return Table(rows.name, header, cells, np.array([1, *(number for number, _ in listed)]), rows.decimal)


FORMAT = Format("table", describe, read)
