"""The matrix store (docs/formats.md), and any 2-D dataset of somebody else's store."""

import functools
import hashlib
import zlib
from collections.abc import Collection
from typing import Any

import numpy as np

from fastscan._version import __version__
from fastscan.errors import InputError
from fastscan.io.containers import Container, Writer, is_container, require_version
from fastscan.io.files import name_of, split_member
from fastscan.io.matrix import (
    MISSING_INT8,
    Matrix,
    blockwise,
    check_shape,
    checked_features,
    checked_samples,
    compact,
)
from fastscan.io.options import FileOptions
from fastscan.io.orientation import samples_are_rows
from fastscan.io.tables import read_names
from fastscan.messages import log
from fastscan.numerics.bits import row_blocks

FORMAT_VERSION = 1


def write_matrix(matrix: Matrix, writer: Writer) -> None:
    blocks = matrix.blocks()
    dtype, fill = (np.int8, MISSING_INT8) if matrix.small else (np.float64, np.nan)
    shape = len(matrix.features), len(matrix.samples)
    values = writer.create("values", ("feature", "sample"), shape, dtype, len(blocks[0]), fill)
    checksums = np.zeros(shape[0], np.uint32)
    for rows in blocks:
        block = np.ascontiguousarray(compact(matrix.take(rows)) if matrix.small else matrix.take(rows), dtype)
        values[rows[0] : rows[-1] + 1] = block
        checksums[rows] = _row_checksums(block)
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
        labels_digest=_digest(matrix.features, matrix.samples, checksums),
    )


def read_matrix_store(container: Container) -> Matrix:
    if container.attributes.get("fastscan_format") != "matrix":
        raise InputError(
            f"{container.name} is not a fastscan matrix store. Name a 2-D dataset in it as {container.name}::/PATH, "
            "with --sample-labels and --feature-labels."
        )
    require_version(container, FORMAT_VERSION)
    features, samples, checksums = container.strings("feature"), container.strings("sample"), container.read("checksum")
    values = container.array("values")
    if _digest(features, samples, checksums) != container.attributes.get("labels_digest"):
        raise InputError(f"{container.name}: the names or checksums are lost or changed. Copy or convert it again.")
    step = values.chunks[0]

    @functools.lru_cache(1)
    def block(index: int) -> np.ndarray:
        rows = slice(index * step, (index + 1) * step)
        stored = container.read("values", rows)
        if len(wrong := np.flatnonzero(_row_checksums(stored) != checksums[rows])):
            raise InputError(
                f"{container.name}: the values of {features[rows][wrong[0]]} (chunk {index}) are lost or damaged. "
                "Copy or convert the store again."
            )
        return stored

    labels = list(filter(None, container.attributes["annotations"].split(",")))
    for label in labels:  # no checksum covers these
        container.report_absent_chunks(f"feature_{label}")
    return Matrix(
        container.name,
        f"matrix store, {container.format}, format version {container.attributes['format_version']}",
        features,
        samples,
        blockwise(block, [step] * -(-len(features) // step)),
        {label: container.strings(f"feature_{label}") for label in labels},
        listed=container.attributes["absent_features"] == "unaltered",
        small=values.dtype == np.int8,
    )


def read_labels(source: Any, options: FileOptions) -> list[str]:
    """Names from a 1-D dataset or a text file."""
    if not is_container(source):
        return read_names(source, options)
    file, dataset = split_member(source)
    container = Container(file)
    container.report_absent_chunks(dataset or "")
    return list(container.strings(dataset or "").ravel())


def dataset_layout(
    container: Container, dataset: str, options: FileOptions, known: Collection[str]
) -> tuple[list[str] | None, list[str], bool]:
    """Feature names if given, sample IDs, and whether samples are the rows of a foreign dataset."""
    name, array = f"{container.name}::{dataset}", container.array(dataset)
    if len(array.shape) != 2 or array.dtype.kind not in "biuf":
        raise InputError(f"{name} is {array.dtype} of shape {array.shape}. Give a 2-D dataset of numbers.")
    container.report_absent_chunks(dataset)
    missing, scale, offset = container.coding(dataset)
    if missing:
        log.info(f"{name}: as it declares, {' and '.join(f'{value:g}' for value in missing)} is missing.")
    if (scale, offset) != (1, 0):
        log.info(f"{name}: as it declares, values are multiplied by {scale:g}, and {offset:g} is added.")
    features = None if options.feature_labels is None else read_labels(options.feature_labels, options)
    if options.sample_labels is None:
        turned = samples_are_rows(name, "", (), (), known, options.samples_in)
        log.warning(f"{name}: without --sample-labels, the samples are named by their numbers from 0.")
        samples = [str(number) for number in range(array.shape[not turned])]
    else:
        samples = checked_samples(read_labels(options.sample_labels, options), name_of(options.sample_labels))
        fits = [length == len(samples) for length in array.shape]
        if all(fits) and options.samples_in is None:
            raise InputError(f"{name} is square, so its labels cannot show where the samples are. Give --samples-in.")
        turned = options.samples_in == "rows" if options.samples_in else fits[0]
    for option, labels, length in (
        ("sample", samples, array.shape[not turned]),
        ("feature", features, array.shape[turned]),
    ):
        if labels is not None and len(labels) != length:
            raise InputError(
                f"{name} has shape {array.shape}, but --{option}-labels has {len(labels):,} names. Give one for "
                f"each {option}."
            )
    return features, samples, turned


def read_dataset(container: Container, dataset: str, options: FileOptions, known: Collection[str]) -> Matrix:
    check_shape(container.array(dataset).shape, f"{container.name}::{dataset}")
    names, samples, turned = dataset_layout(container, dataset, options, known)
    name, count = f"{container.name}::{dataset}", container.array(dataset).shape[turned]
    slices = row_blocks(count, len(samples))

    def block(index: int) -> np.ndarray:
        values = container.numbers(dataset, (slice(None), slices[index]) if turned else slices[index]).astype(float)
        return values.T if turned else values

    features = checked_features(names or [str(number) for number in range(count)], name)
    take = blockwise(block, [rows.stop - rows.start for rows in slices])
    return Matrix(name, f"{container.format} dataset", np.array(features, object), np.array(samples, object), take)


def _row_checksums(block: np.ndarray) -> np.ndarray:
    return np.array([zlib.crc32(row) for row in np.ascontiguousarray(block)], np.uint32)


def _digest(features: np.ndarray, samples: np.ndarray, checksums: np.ndarray) -> str:
    return hashlib.sha256("\0".join([*features, *samples]).encode() + checksums.astype("<u4").tobytes()).hexdigest()
