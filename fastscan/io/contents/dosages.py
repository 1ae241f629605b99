"""Dosages in a plain matrix. They have names at most: no places or alleles."""

from typing import Any

import numpy as np

from fastscan.io.contents.genotypes import Block, Genotypes, Variants
from fastscan.io.contents.matrix import Matrix


def named_variants(start: int, names: Any, annotations: dict[str, np.ndarray] | None = None) -> Variants:
    def column(label: str, unknown: str) -> Any:
        known = (annotations or {}).get(label)
        return [unknown] * len(names) if known is None else known[start : start + len(names)]

    # An unknown place is 0, as in PLINK.
    positions = [text if text.isdecimal() else "0" for text in column("position", "0")]

    return Variants.biallelic(start, column("chromosome", "0"), positions, names, column("", "."), column("", "."))


class PlainDosages(Genotypes):
    """Held in memory, and sent whole to a cluster's workers."""

    step, has_calls, has_dosages = 1, False, True

    def __init__(self, matrix: Matrix) -> None:
        self.name, self.format, self.samples, self.sites = (
            matrix.name,
            matrix.format,
            matrix.samples,
            len(matrix.features),
        )
        self._names, self._annotations, self._values = matrix.features, matrix.annotations, matrix.values()

    def variants(self, start: int, stop: int) -> Variants:
        return named_variants(start, self._names[start:stop], self._annotations)

    def read(self, start: int, stop: int) -> Block:
        return Block.of_dosages(self.variants(start, stop), self._values[start:stop], self.name)
