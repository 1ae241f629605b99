"""Opens any input that is a feature-by-sample matrix, by whichever reader suits it."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from fastscan.io.containers import Container, is_container
from fastscan.io.event_lists import is_event_list, read_event_list, read_m2
from fastscan.io.files import name_of, split_member
from fastscan.io.matrix import Matrix
from fastscan.io.matrix_store import read_dataset, read_matrix_store
from fastscan.io.options import FileOptions
from fastscan.io.plain_matrix import is_numeric, matrix_of_numbers, read_plain_matrix
from fastscan.io.rows import Rows
from fastscan.io.samples import MOST_SAMPLES
from fastscan.messages import log


def read_matrix(
    source: Any,
    options: FileOptions,
    known: Collection[str] = (),
    *,
    sequenced: Sequence[str] | None = None,
    spool: Path | None = None,
) -> Matrix:
    """`known` are sample IDs from another input, which settle the orientation."""
    if is_numeric(source):
        matrix = matrix_of_numbers(source, options, known)
    elif is_container(source):
        file, dataset = split_member(source)
        container = Container(file)
        matrix = read_dataset(container, dataset, options, known) if dataset else read_matrix_store(container)
    elif re.search(r"\.m2(\.\w+)?$", name_of(source)):
        matrix = read_m2(source, options)
    elif len((rows := Rows(source, options)).header) <= MOST_SAMPLES and is_event_list(rows.header):
        matrix = read_event_list(rows, options, sequenced)
    else:
        matrix = read_plain_matrix(rows, options, known, spool)
    log.info(f"{matrix.name}: {len(matrix.features):,} features by {len(matrix.samples):,} samples ({matrix.format}).")
    return matrix
