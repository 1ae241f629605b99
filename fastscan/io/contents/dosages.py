"""Genotypes of text formats that cannot be read in ranges."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from fastscan.errors import InputError
from fastscan.io.contents.blocks import Block
from fastscan.io.contents.genotypes import Genotypes
from fastscan.io.contents.matrix import Matrix
from fastscan.io.contents.variants import Variants

_MOST_CALLS = 10**9


def named_variants(start: int, names: Any, annotations: dict[str, np.ndarray] | None = None) -> Variants:
    def column(label: str, unknown: str) -> Any:
        known = (annotations or {}).get(label)
        return [unknown] * len(names) if known is None else known[start : start + len(names)]

    # An unknown place is 0, as in PLINK.
    positions = [text if text.isdecimal() else "0" for text in column("position", "0")]

    return Variants.biallelic(start, column("chromosome", "0"), positions, names, column("", "."), column("", "."))


def stacked(rows: Iterable[np.ndarray], source: str) -> np.ndarray:
    held: list[np.ndarray] = []
    for row in rows:
        held.append(row.astype(np.float32))
        if len(held) * len(row) > _MOST_CALLS:
            raise InputError(
                f"{source} has more than {_MOST_CALLS:,} calls, the limit for a format that is read whole. Convert it "
                "with plink2 --make-pgen."
            )
    if not held:
        raise InputError(f"{source} holds no variant. Check that the file is whole.")
    return np.array(held)


class HeldGenotypes(Genotypes):
    """Held in memory, and sent whole to a cluster's workers."""

    def __init__(
        self,
        name: str,
        format: str,
        samples: np.ndarray,
        variants: Variants,
        dosages: np.ndarray,
        men: np.ndarray | None = None,
    ) -> None:
        self.name, self.format, self.samples, self.men, self.extent = name, format, samples, men, len(dosages)
        self._variants, self._dosages = variants, dosages
        self.has_dosages = any((np.abs(row - np.rint(row)) > 0).any() for row in dosages)
        self.has_calls = not self.has_dosages

    @classmethod
    def of_matrix(cls, matrix: Matrix) -> "HeldGenotypes":
        variants = named_variants(0, matrix.features, matrix.annotations)
        held = cls(matrix.name, matrix.format, matrix.samples, variants, matrix.values())
        held.has_calls, held.has_dosages = False, True
        return held

    def variants(self, start: int, stop: int) -> Variants:
        return self._variants.take(slice(start, stop))

    def stored_blocks(self, start: int, stop: int) -> Iterator[Block]:
        yield Block.of_dosages(self.variants(start, stop), self._dosages[start:stop], self.name)
