"""The way in for a scan of one's own (docs/architecture.md)."""

from collections.abc import Collection
from typing import Any

from fastscan.io.cohorts.matrices import matrix_of
from fastscan.io.contents.matrix import Matrix
from fastscan.io.formats.registry import recognise
from fastscan.io.options import FileOptions


def read_matrix(source: Any, options: FileOptions, known: Collection[str] = ()) -> Matrix:
    """Any matrix, store or list of alterations. `known` are sample IDs, which settle the orientation."""
    return matrix_of(recognise(source, options.reading(), ("matrix", "alterations")), known)
