"""Genotypes that are spelled as their two alleles."""

from collections.abc import Iterable, Sequence

import numpy as np

from fastscan.errors import InputError, examples
from fastscan.io.contents.dosages import stacked
from fastscan.io.contents.variants import Variants

#: A variant's chromosome, position and ID, its alleles as far as the file lists them, and text[samples, 2].
Spelled = tuple[Sequence[str], Sequence[str], np.ndarray]


def counted_alleles(rows: Iterable[Spelled], missing: Sequence[str], source: str) -> tuple[Variants, np.ndarray]:
    """Where the file lists no alleles, the rarer one is counted, as in PLINK."""
    labels = []

    def dosages(place: Sequence[str], listed: Sequence[str], pairs: np.ndarray) -> np.ndarray:
        gaps = np.isin(pairs, missing)
        seen, counts = np.unique(pairs[~gaps], return_counts=True)
        alleles = [*(own for own in listed if own in seen or len(listed) == 2)]
        alleles += [own for own in seen[np.argsort(-counts, kind="stable")].tolist() if own not in alleles]
        if len(alleles) > 2:
            raise InputError(
                f"{source}, variant {place[2]}: it has the alleles {examples(alleles)}, and the format takes two. "
                f"Write {missing[0]} for a missing one, or give a VCF."
            )
        labels.append([*place, *[*alleles, ".", "."][:2]])
        return np.where(gaps.any(axis=1), np.nan, (pairs == labels[-1][-1]).sum(axis=1))

    values = stacked((dosages(*row) for row in rows), source)
    return Variants.biallelic(0, *np.array(labels, object).T), values
