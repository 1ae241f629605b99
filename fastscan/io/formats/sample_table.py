"""A table with a row for each sample or patient."""

from fastscan.io.recognition import columns as known
from fastscan.io.recognition.description import Column, Description, Format
from fastscan.io.recognition.look import Look
from fastscan.io.text.tables import table_of


def describe(look: Look) -> Description | None:
    if not look.has_rows:
        return None
    header = look.rows.header
    columns = list(known.named_columns(header, {"samples": known.SAMPLE, "patients": known.PATIENT}).values())
    for time, event, _ in known.survival_pairs(header):
        columns += [Column(header.index(time), time, "times"), Column(header.index(event), event, "events")]
    columns += known.split_times(header).values()
    why = "it has a header and rows, and is nothing more particular"
    return Description(look, f"table, {look.rows.format}", "likely", why, "a row for each sample", tuple(columns))


FORMAT = Format("table", describe, lambda found: table_of(found.look.rows))
