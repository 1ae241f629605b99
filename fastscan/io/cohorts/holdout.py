"""A seeded split of the patients into those who are scanned and those who are held out."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Holdout(NamedTuple):
    share: float
    seed: int
    #: Whether the held-out patients are the ones to analyse now.
    replicating: bool = False

    def held(self, patients: Sequence[str], groups: Sequence[np.ndarray]) -> np.ndarray:
        """The same share of each combination of `groups`. It depends on nothing else, not even on the order."""
        labels = [repr([str(group[at]) for group in groups]) for at in range(len(patients))]
        keys = {
            name: (label, hashlib.sha256(f"{self.seed} {name}".encode(errors="replace")).digest())
            for label, name in sorted(zip(labels, patients, strict=True))
        }
        marks = np.diff(np.floor(self.share * np.arange(len(keys) + 1) + 0.5)) > 0
        held = dict(zip(sorted(keys, key=keys.__getitem__), marks, strict=True))
        return np.array([held[name] for name in patients], bool)
