"""Which records of several studies are of one variant, and which way round."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fastscan.io.contents.variants import Variants

#: What is to be said of a record's alignment, the gravest last.
NOTES = ("as_given", "swapped", "other_strand", "ambiguous_strand", "frequency_differs", "strand_conflict")
AS_GIVEN, SWAPPED, OTHER_STRAND, AMBIGUOUS, FREQUENCY_DIFFERS, CONFLICT = range(len(NOTES))
#: A frequency closer than this to a half does not show which allele it is of.
TELLING = 0.1
_LARGE_DIFFERENCE = 0.2
_COMPLEMENTS = {"A": "T", "T": "A", "C": "G", "G": "C"}


class Alignment(NamedTuple):
    #: Each record's variant, and each variant's first record.
    slot: np.ndarray
    first: np.ndarray
    flipped: np.ndarray
    notes: np.ndarray
    #: Records whose study has that variant already.
    repeated: np.ndarray
    #: Indels that were kept apart from one with the same alleles in the other order.
    parted: np.ndarray


def places_of(variants: Variants) -> np.ndarray:
    """Within one chromosome. Variants without a position are known by their IDs."""
    return np.where(variants.position == "0", "ID " + variants.id, variants.position)


def align(variants: Variants, records: np.ndarray, study: np.ndarray, referenced: np.ndarray) -> Alignment:
    """`referenced` says of each study whether its other allele is the reference genome's."""
    place, frequency = pd.factorize(places_of(variants))[0], records["frequency"]
    codes, names = pd.factorize(np.concatenate([variants.effect, variants.other]))
    upper, names = pd.factorize(np.array([*(name.upper() for name in names), *_COMPLEMENTS], object))
    effect, other = upper[codes].reshape(2, -1)
    number = {name: at for at, name in enumerate(names)}
    complement = np.array([number[_COMPLEMENTS.get(name, name)] for name in names])
    lengths = np.array([len(name) for name in names])
    indel, palindromic = lengths[effect] != lengths[other], (complement[effect] == other) & (effect != other)

    def pair(one: np.ndarray, another: np.ndarray) -> np.ndarray:
        return np.minimum(one, another) * len(names) + np.maximum(one, another)

    bases = (complement[effect] != effect) & (complement[other] != other)
    written = pair(effect, other)
    loose = _groups(place, np.where(bases, np.minimum(written, pair(complement[effect], complement[other])), written))
    form = np.where(indel, effect * len(names) + other, written)
    head = np.unique(loose, return_index=True)[1][loose]
    # A>AT and AT>A are one variant only in a format that orders alleles freely, and if the frequencies show it.
    opposed = _side(frequency) * _side(frequency[head]) < 0
    parted = indel & (form != form[head]) & (~opposed | (referenced[study] & referenced[study[head]]))
    forms = np.bincount(loose[np.unique(_groups(loose, study, form), return_index=True)[1]])
    both_in_one = forms > np.bincount(loose[np.unique(_groups(loose, study), return_index=True)[1]])
    slot = _groups(loose, np.where(parted | both_in_one[loose], form, -1))
    first = np.unique(slot, return_index=True)[1]
    head = first[slot]
    turned = written != written[head]
    flipped = np.where(turned, complement[effect], effect) != effect[head]
    frequency = np.where(flipped, 1 - frequency, frequency)
    side = _side(frequency)
    # The side of most people stands, and on a tie the first study's.
    usual = np.sign(np.bincount(slot, side * (records["n"] + 0.5 * (head == np.arange(len(slot))))))[slot]
    unclear = np.bincount(slot, side == 0)[slot] > 0
    notes = np.select(
        [
            palindromic & (side * usual < 0),
            np.abs(frequency - frequency[head]) > _LARGE_DIFFERENCE,
            palindromic & unclear & (study != study[head]),
            turned,
            flipped,
        ],
        [CONFLICT, FREQUENCY_DIFFERS, AMBIGUOUS, OTHER_STRAND, SWAPPED],
    )
    repeated = pd.Index(_groups(slot, study)).duplicated()
    return Alignment(slot, first, flipped, notes, repeated, parted & ~both_in_one[loose])


def _side(frequency: np.ndarray) -> np.ndarray:
    return (frequency > 0.5 + TELLING).astype(int) - (frequency < 0.5 - TELLING)


def _groups(first: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """A number for each combination, in order of appearance."""
    for key in others:
        first = pd.factorize(first * (len(key) + 1) + pd.factorize(key)[0])[0]
    return first
