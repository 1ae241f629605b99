"""Turns markers so that each class means the same parent all along a chromosome."""

from collections.abc import Sequence

import numpy as np

from fastscan.io.meaning.cross_codes import FIRST, HETEROZYGOUS, NOT_FIRST, NOT_SECOND, SECOND

#: How many earlier markers one is compared with, so that a poor one does not break the chain.
_NEIGHBOURS = 5
#: A backcross has under this share of one homozygote.
_STRAY = 0.05
_TURNED = np.array([SECOND, HETEROZYGOUS, FIRST, NOT_FIRST, NOT_SECOND], np.float32)


def turned(classes: np.ndarray, markers: np.ndarray) -> np.ndarray:
    """With the parents exchanged at these markers. If there are only two classes, those are the parents'."""
    classes, own, table = classes.copy(), classes[markers], _TURNED.copy()
    if len(present := [kind for kind in (FIRST, HETEROZYGOUS, SECOND) if (classes == kind).any()]) == 2:
        table[present] = present[::-1]
    classes[markers] = np.where(np.isnan(own), np.nan, table[np.nan_to_num(own).astype(int)])
    return classes


def parents_say(parents: Sequence[np.ndarray]) -> np.ndarray:
    """For each marker 1 if the first parent has the first class, -1 if the second, and 0 if they do not show it."""
    first, second = ((own == FIRST).astype(int) - (own == SECOND) for own in parents)
    return np.sign(first - second)


def backcross_says(classes: np.ndarray) -> np.ndarray:
    """Likewise, if each marker has heterozygotes and just one homozygote, which is then the recurrent parent's."""
    first, mixed, second = ((classes == kind).sum(axis=1) for kind in (FIRST, HETEROZYGOUS, SECOND))
    total = (first + mixed + second).sum()
    if np.minimum(first, second).sum() > _STRAY * total or mixed.sum() < 0.25 * total:
        return np.zeros(len(classes), int)
    return np.sign(first - second) * (1 if first.sum() >= second.sum() else -1)


def out_of_phase(classes: np.ndarray, chromosomes: np.ndarray, known: np.ndarray, least_z: float) -> np.ndarray:
    """The markers to turn. `known` is 1 or -1 where that is settled; the others follow their neighbours.

    Linked markers agree in most samples, so those that clearly disagree count opposite parents. In each run of
    linked markers, most keep their coding.
    """
    values = np.where(classes <= SECOND, classes, np.nan)
    gaps = np.isnan(values)
    values[gaps] = 0
    values -= values.sum(axis=1, keepdims=True) / np.maximum((~gaps).sum(axis=1, keepdims=True), 1)
    values[gaps] = 0
    z = np.zeros((len(values), _NEIGHBOURS))
    for step in range(1, min(_NEIGHBOURS + 1, len(values))):
        products = values[step:] * values[:-step]
        # Under independence the products have mean 0, whatever the classes' shares.
        own = products.sum(axis=1) / np.maximum(np.sqrt(np.square(products).sum(axis=1)), 1e-9)
        z[step:, step - 1] = own * (chromosomes[step:] == chromosomes[:-step])
    sign, run = np.ones(len(values), int), np.arange(len(values))
    for marker, best in enumerate(np.abs(z).argmax(axis=1).tolist()):
        if abs(z[marker, best]) > least_z:
            sign[marker], run[marker] = sign[marker - best - 1] * np.sign(z[marker, best]), run[marker - best - 1]
    settled, most = np.bincount(run, sign * known)[run], np.bincount(run, sign)[run]
    return np.where(known != 0, known, sign * np.where(settled != 0, settled, np.where(most < 0, -1, 1))) < 0
