"""Writes the matrix store (docs/formats.md)."""

import numpy as np

from fastscan._version import __version__
from fastscan.io.contents.matrix import MISSING_INT8, Matrix, compact
from fastscan.io.formats.matrix_store import FORMAT_VERSION, labels_digest, row_checksums
from fastscan.io.stores.writer import Writer


def write_matrix(matrix: Matrix, writer: Writer) -> None:
    blocks = matrix.blocks()
    dtype, fill = (np.int8, MISSING_INT8) if matrix.small else (np.float64, np.nan)
    shape = len(matrix.features), len(matrix.samples)
    values = writer.create("values", ("feature", "sample"), shape, dtype, len(blocks[0]), fill)
    checksums = np.zeros(shape[0], np.uint32)
    for rows in blocks:
        block = np.ascontiguousarray(compact(matrix.take(rows)) if matrix.small else matrix.take(rows), dtype)
        values[rows[0] : rows[-1] + 1] = block
        checksums[rows] = row_checksums(block)
    writer.put("feature", ("feature",), matrix.features)
    writer.put("sample", ("sample",), matrix.samples)
    writer.put("checksum", ("feature",), checksums)
    for label, annotation in matrix.annotations.items():
        writer.put(f"feature_{label}", ("feature",), annotation)
    writer.root.attrs.update(
        fastscan_format="matrix",
        format_version=FORMAT_VERSION,
        source=f"fastscan {__version__}",
        absent_features="unaltered" if matrix.listed else "missing",
        annotations=",".join(matrix.annotations),
        labels_digest=labels_digest(matrix.features, matrix.samples, checksums),
    )
