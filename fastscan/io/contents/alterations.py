"""Alterations as bit-packed 0/1 calls: the input that the survival and exclusivity scans share."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastscan.errors import examples
from fastscan.io.contents.matrix import Matrix
from fastscan.messages import log
from fastscan.numerics import bits

#: Losing more than this share of the genes is a warning.
_MANY_GENES = 0.1


@dataclass
class Alterations:
    """Bit-packed calls, a row for each gene. A missing call is not altered."""

    name: str
    genes: np.ndarray
    samples: np.ndarray
    altered: np.ndarray
    missing: np.ndarray
    annotations: dict[str, np.ndarray]
    #: The values behind the calls, if any input is copy number. Its samples have the same names.
    copy_number: Matrix | None = None

    def with_genes(self, kept: np.ndarray) -> "Alterations":
        annotations = {label: values[kept] for label, values in self.annotations.items()}
        return dataclasses.replace(
            self,
            genes=self.genes[kept],
            altered=self.altered[kept],
            missing=self.missing[kept],
            annotations=annotations,
        )

    def with_samples(self, kept: np.ndarray) -> "Alterations":
        altered = bits.take_columns(self.altered, len(self.samples), kept)
        missing = (
            bits.take_columns(self.missing, len(self.samples), kept) if self.missing.any() else np.zeros_like(altered)
        )
        return dataclasses.replace(self, samples=self.samples[kept], altered=altered, missing=missing)

    def without_gappy_genes(self, max_missing: float) -> "Alterations":
        gappy = bits.count(self.missing) > max_missing * len(self.samples)
        if gappy.any():
            (log.warning if gappy.mean() > _MANY_GENES else log.info)(
                f"Dropped {gappy.sum():,} of {len(gappy):,} genes that are missing in more than "
                f"{max_missing:.0%} of patients "
                f"(--max-missing): {examples(self.genes[gappy])}."
            )
        return self.with_genes(~gappy)

    def without_unaltered_genes(self, named: Sequence[str]) -> "Alterations":
        """A mutation list names a gene if anyone has it, so a held-out patient could add one to a scan."""
        kept = self.altered.any(axis=1) | np.isin(self.genes, named)
        if not kept.all():
            log.info(
                f"Dropped {(~kept).sum():,} genes that no scanned patient has altered: {examples(self.genes[~kept])}."
            )
        return self.with_genes(kept)

    def incomplete_samples(self) -> np.ndarray:
        return bits.unpack(np.bitwise_or.reduce(self.missing, axis=0), len(self.samples))
