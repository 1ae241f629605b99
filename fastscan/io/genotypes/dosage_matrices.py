"""Dosages in a plain matrix or in anybody's 2-D dataset. They have names at most: no places or alleles."""

from collections.abc import Collection
from typing import Any

import numpy as np

from fastscan.io.files import split_member
from fastscan.io.genotypes.blocks import Block, Genotypes, Variants
from fastscan.io.genotypes.vcz import InContainer
from fastscan.io.matrices import read_matrix
from fastscan.io.matrix_store import dataset_layout
from fastscan.io.options import FileOptions
from fastscan.messages import log


def _named(start: int, names: Any, annotations: dict[str, np.ndarray] | None = None) -> Variants:
    def column(label: str, unknown: str) -> Any:
        known = (annotations or {}).get(label)
        return [unknown] * len(names) if known is None else known[start : start + len(names)]

    # An unknown place is 0, as in PLINK.
    positions = [text if text.isdecimal() else "0" for text in column("position", "0")]

    return Variants.biallelic(start, column("chromosome", "0"), positions, names, column("", "."), column("", "."))


class PlainDosages(Genotypes):
    """Held in memory, and sent whole to a cluster's workers."""

    step, has_calls, has_dosages = 1, False, True

    def __init__(self, source: Any, options: FileOptions, known: Collection[str]) -> None:
        matrix = read_matrix(source, options, known)
        self.name, self.format, self.samples, self.sites = (
            matrix.name,
            matrix.format,
            matrix.samples,
            len(matrix.features),
        )
        self._names, self._annotations, self._values = matrix.features, matrix.annotations, matrix.values()

    def variants(self, start: int, stop: int) -> Variants:
        return _named(start, self._names[start:stop], self._annotations)

    def read(self, start: int, stop: int) -> Block:
        return Block.of_dosages(self.variants(start, stop), self._values[start:stop], self.name)


class DatasetDosages(InContainer):
    """Negative values, such as -1, -9 and -127, are missing."""

    has_calls, has_dosages = False, True

    def __init__(self, source: str, options: FileOptions, known: Collection[str]) -> None:
        self.file, dataset = split_member(source)
        self.name, self._dataset, self.format = source, dataset or "/", f"{self.container.format} dataset"
        self._names, samples, self._turned = dataset_layout(self.container, self._dataset, options, known)
        array = self.container.array(self._dataset)
        self.samples, self.sites = np.array(samples, object), array.shape[self._turned]
        self.step = min(array.chunks[self._turned], max(40_000_000 // len(samples), 1)) if array.chunks else 1
        log.info(f"{source}: values are dosages from 0 to 2; NaN and negative ones are missing.")

    def variants(self, start: int, stop: int) -> Variants:
        return _named(start, self._names[start:stop] if self._names else list(map(str, range(start, stop))))

    def read(self, start: int, stop: int) -> Block:
        sites = slice(start, stop)
        values = self.container.numbers(self._dataset, (slice(None), sites) if self._turned else sites)
        values = np.ascontiguousarray(values.T if self._turned else values)
        values[values < 0] = np.nan
        return Block.of_dosages(self.variants(start, stop), values, self.name)
