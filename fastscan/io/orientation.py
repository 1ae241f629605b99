"""Which way round a matrix is."""

from collections.abc import Collection, Sequence

from fastscan.io import tcga
from fastscan.io.samples import ID_NAMES
from fastscan.io.values import folded
from fastscan.messages import log


def samples_are_rows(
    source: str, corner: str, rows: Sequence[str], columns: Sequence[str], known: Collection[str], forced: str | None
) -> bool:
    """Settled by --samples-in, by the IDs `known` from another input, by TCGA barcodes or by the corner cell."""
    known = {tcga.patient_of(name) for name in known}
    in_rows, in_columns = (len(known.intersection(map(tcga.patient_of, names))) for names in (rows, columns))
    if forced is not None:
        turned, reason = forced == "rows", "--samples-in or the format says so"
    elif in_rows != in_columns:
        turned, reason = in_rows > in_columns, "their IDs match the other input"
    elif tcga.are_barcodes(rows) != tcga.are_barcodes(columns):
        turned, reason = tcga.are_barcodes(rows), "they are TCGA barcodes"
    elif folded(corner) in ID_NAMES and folded(corner) != "id":
        turned, reason = True, f"the corner cell is {corner!r}"
    else:
        turned, reason = False, "nothing settles it; --samples-in rows would turn the matrix"
    log.info(f"{source}: samples are the {'rows' if turned else 'columns'} ({reason}).")
    return turned
