"""Refuses files of one study that hold the same variants: copies in two formats, or chunks that overlap."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fastscan.errors import InputError
from fastscan.io.contents.genotypes import Genotypes
from fastscan.io.contents.positions import Region, chromosome_numbers, genome_order
from fastscan.io.contents.variants import Variants

_COMPARED_SITES = 20
Key = tuple[str, ...]


def refuse_repeats(parts: Sequence[Genotypes]) -> None:
    """Each file's first variants are looked for at the start of the others, and in any whose range holds them."""
    starts = [part.first_variants(_COMPARED_SITES) for part in parts]
    seen: dict[Key, str] = {}
    for part, start in zip(parts, starts, strict=True):
        for key in sorted(_keys(start) & seen.keys())[:1]:
            raise _repeated(seen[key], part.name, key)
        seen |= dict.fromkeys(_keys(start), part.name)
    filled = [(part, start) for part, start in zip(parts, starts, strict=True) if len(start.id)]
    # Firsts stand before lasts, so that a file which starts just where another ends lies within it.
    ends = Variants.joined([*(start.take(slice(1)) for _, start in filled), *(_last(part) for part, _ in filled)])
    order = genome_order(chromosome_numbers(ends.chromosome), _positions(ends))
    first, last = np.argsort(order).reshape(2, -1)
    for outer, inner in itertools.permutations(range(len(filled)), 2):
        if first[outer] < first[inner] < last[outer]:
            _look_in(filled[outer][0], *filled[inner])


def _look_in(outer: Genotypes, inner: Genotypes, start: Variants) -> None:
    own = _positions(start)[start.chromosome == start.chromosome[0]]
    for span in outer.spans([Region(start.chromosome[0], int(own.min()), int(own.max()))]):
        for key in sorted(_keys(outer.variants(*span)) & _keys(start))[:1]:
            raise _repeated(outer.name, inner.name, key)


def _last(part: Genotypes) -> Variants:
    runs = (part.variants(*run) for run in reversed(list(part.runs())))
    return next(variants.take(slice(-1, None)) for variants in runs if len(variants.id))


def _positions(variants: Variants) -> np.ndarray:
    return np.nan_to_num(pd.to_numeric(variants.position, errors="coerce").astype(float))


def _keys(variants: Variants) -> set[Key]:
    labels = zip(chromosome_numbers(variants.chromosome), *variants.labels()[1:], strict=True)
    return {(own, at, *sorted(pair)) if at != "0" else (name,) for own, at, name, *pair in labels}


def _repeated(one: str, other: str, key: Key) -> InputError:
    return InputError(
        f"{one} and {other} both hold the variant {':'.join(key)}, which would count twice. Give each variant in one "
        "file: `bcftools concat -a -D` joins chunks that overlap."
    )
