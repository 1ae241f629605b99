"""The matrix store (docs/formats.md)."""

import functools
import hashlib
import zlib

import numpy as np

from fastscan.errors import InputError
from fastscan.io.contents.matrix import (
    Matrix,
    blockwise,
)
from fastscan.io.recognition.description import Description, Format
from fastscan.io.recognition.look import Look
from fastscan.io.text.containers import require_version

FORMAT_VERSION = 1


def describe(look: Look) -> Description | None:
    if look.container is None or look.dataset is not None:
        return None
    return Description(look, f"matrix store, {look.container.format}", "certain", "it is a store, without genotypes")


def read(found: Description) -> Matrix:
    container = found.look.container
    assert container is not None
    if container.attributes.get("fastscan_format") != "matrix":
        raise InputError(
            f"{container.name} is not a fastscan matrix store. Name a 2-D dataset in it as {container.name}::/PATH, "
            "with --sample-labels and --feature-labels."
        )
    require_version(container, FORMAT_VERSION)
    features, samples, checksums = container.strings("feature"), container.strings("sample"), container.read("checksum")
    values = container.array("values")
    if labels_digest(features, samples, checksums) != container.attributes.get("labels_digest"):
        raise InputError(f"{container.name}: the names or checksums are lost or changed. Copy or convert it again.")
    step = values.chunks[0]

    @functools.lru_cache(1)
    def block(index: int) -> np.ndarray:
        rows = slice(index * step, (index + 1) * step)
        stored = container.read("values", rows)
        if len(wrong := np.flatnonzero(row_checksums(stored) != checksums[rows])):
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


def row_checksums(block: np.ndarray) -> np.ndarray:
    return np.array([zlib.crc32(row) for row in np.ascontiguousarray(block)], np.uint32)


def labels_digest(features: np.ndarray, samples: np.ndarray, checksums: np.ndarray) -> str:
    return hashlib.sha256("\0".join([*features, *samples]).encode() + checksums.astype("<u4").tobytes()).hexdigest()


FORMAT = Format("matrix", describe, read)
