"""GISTIC's all_lesions file: a row of 0, 1 and 2 for each peak, and then the same peaks' copy changes."""

import numpy as np

from fastscan.errors import InputError
from fastscan.io.contents.matrix import Matrix, checked_features, checked_samples
from fastscan.io.recognition import columns as known
from fastscan.io.recognition.description import Description, Format
from fastscan.io.recognition.look import Look
from fastscan.io.text.tables import table_of
from fastscan.messages import log

_ROLES = {"peaks": ["Unique Name"], "cytobands": ["Descriptor"], "thresholds": ["Amplitude Threshold"]}


def describe(look: Look) -> Description | None:
    found = known.named_columns(look.rows.header[:12], dict(_ROLES)) if look.has_rows else {}
    if len(found) < len(_ROLES):
        return None
    layout = "a row for each peak; the samples follow the thresholds"
    return Description(look, "GISTIC lesions", "likely", "it has GISTIC's columns", layout, tuple(found.values()))


def read(found: Description) -> Matrix:
    table, (peaks, bands, thresholds) = table_of(found.look.rows), found.columns
    changes = np.array(["CN values" in name for name in table.text(peaks.name)])
    table, samples = (
        table.take(np.flatnonzero(~changes)),
        checked_samples(table.header[thresholds.position + 1 :], table.name),
    )
    kinds = [name[:3].lower() for name in table.text(peaks.name)]
    if odd := [row for row, kind in enumerate(kinds) if kind not in ("amp", "del")]:
        raise InputError(f"{table.place(odd[0], peaks.name)}: this is no amplification or deletion peak. Remove it.")
    log.info(
        f"{table.name}: {kinds.count('amp'):,} amplification peaks and {kinds.count('del'):,} deletion peaks. "
        f"{changes.sum():,} rows of copy changes are passed over."
    )
    signs = np.array([1 if kind == "amp" else -1 for kind in kinds])
    values = np.array([table.numbers(sample) for sample in samples]).T * signs[:, None] + 0
    names = [f"{band}({kind})" for band, kind in zip(table.text(bands.name), kinds, strict=True)]
    return Matrix(
        table.name,
        found.format,
        np.array(checked_features(names, table.name), object),
        np.array(samples, object),
        values.__getitem__,
        {"cytoband": table.text(bands.name)},
        scale="gistic",
    )


FORMAT = Format("matrix", describe, read)
