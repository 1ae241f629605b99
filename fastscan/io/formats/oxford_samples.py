"""The .sample file that goes with BGEN, GEN and HAPS."""

import os

import numpy as np

from fastscan.io.contents.genotypes import men_among, sample_ids
from fastscan.io.text.files import name_of
from fastscan.io.text.lines import read_lines
from fastscan.io.text.names import read_names
from fastscan.io.text.settings import Reading


def has_samples(stem: str, settings: Reading) -> bool:
    return settings.axes.sample_labels is not None or os.path.exists(f"{stem}.sample")


def read_samples(stem: str, settings: Reading) -> tuple[np.ndarray, np.ndarray | None]:
    """The IDs of --sample-labels or else STEM.sample, and which are men, if it says."""
    labels = settings.axes.sample_labels
    if labels is not None and not str(labels).endswith(".sample"):
        return sample_ids(read_names(labels, settings.text), None, "--sample-labels"), None
    file = name_of(labels or f"{stem}.sample")
    lines = [line.split() for _, line in read_lines(file) if line.strip()]
    header, rows = [name.lower() for name in (lines or [[]])[0]], lines[2:]  # the second line has the columns' types
    own = int(header[1:2] == ["id_2"])
    ids = sample_ids([row[min(own, len(row) - 1)] for row in rows], [row[0] for row in rows], file)
    return ids, men_among("".join(row[header.index("sex") :][:1]) for row in rows) if "sex" in header else None
