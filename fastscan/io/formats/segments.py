"""Segmented copy number. It names no genes, so it is recognised only to be refused."""

from typing import NoReturn

from fastscan.errors import InputError
from fastscan.io.recognition import columns as known
from fastscan.io.recognition.description import Description, Format
from fastscan.io.recognition.look import Look

_ROLES = {
    "chromosomes": ("chrom", "chromosome", "chr"),
    "starts": ("loc.start", "start", "start_position", "startpos", "start.bp", "chromosome_start"),
    "ends": ("loc.end", "end", "end_position", "endpos", "end.bp", "chromosome_end"),
    "values": ("seg.mean", "seg.CN", "segment_mean", "log2", "copy_number", "nMajor", "total_cn", "tcn", "value"),
    "genes": known.GENE,
    "samples": (*known.SAMPLE, "ID", "GDC_Aliquot"),
}
_WIDEST = 40


def describe(look: Look) -> Description | None:
    if not look.has_rows or len(look.rows.header) > _WIDEST:
        return None
    found = known.named_columns(look.rows.header, dict(_ROLES))
    if not {"chromosomes", "starts", "ends", "values"} <= found.keys() or "genes" in found:
        return None
    why = "it has places and values, and no genes"
    return Description(look, "segmented copy number", "likely", why, "a row for each segment", tuple(found.values()))


def read(found: Description) -> NoReturn:
    raise InputError(
        f"{found.look.name} lists segments of chromosomes, not genes. Give calls for each gene, such as GISTIC's "
        "all_thresholded.by_genes.txt or cBioPortal's data_cna.txt."
    )


FORMAT = Format("matrix", describe, read)
