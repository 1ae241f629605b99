"""Null variants drawn by importance sampling, so that a few thousand show a false-positive rate of 5e-8.

Each draw tilts the genotypes' chances by exp(g t'r), where r describes a person's outcome and t is one of many
random vectors. Its weight is the null's density over that of the whole mixture, so any r and t give unbiased rates.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from fastscan.subtypes.simulation import MARKERS, SUBTYPES, draw_phenotypes

_UNKNOWN = 0.25
#: The other ancestry has this many times the odds of being a case, as much again of ER-negative tumours, and
#: this many times the odds of the allele.
_MINORITY_RISK, _MINORITY_ALLELE = 2.0, 10.0


@dataclass(frozen=True)
class Cohort:
    people: int
    cases: float
    minority: float = 0
    #: The share of people who are in a pair of siblings. A pair has the same ancestry, status and subtype.
    siblings: float = 0
    calls: str = "diploid"  # or haploid, or dosages


class Kind(NamedTuple):
    """People or pairs, in classes whose members have the same chances."""

    members: np.ndarray  # [units, people in one]
    classes: np.ndarray  # [units]
    states: np.ndarray  # [states, people in one]: dosages
    log_chances: np.ndarray  # [classes, states]
    scores: np.ndarray  # [classes, states, d]

    def tilted(self, tilts: np.ndarray) -> np.ndarray:
        return self.log_chances + np.einsum("csd,td->tcs", self.scores, tilts, optimize=True)


class Sampler:
    def __init__(self, cohort: Cohort, generator: np.random.Generator) -> None:
        self.cohort, self._generator = cohort, generator
        minority = generator.random(cohort.people) < cohort.minority
        self.pairs = np.arange(int(cohort.people * cohort.siblings) // 2 * 2).reshape(-1, 2)
        minority[self.pairs[:, 1]] = minority[self.pairs[:, 0]]
        risk = np.log(_MINORITY_RISK) * np.outer(minority, 1 + (SUBTYPES[:, 0] == 0))
        people = draw_phenotypes(special.logit(cohort.cases) + risk, 0, generator)
        for column in ("case", *MARKERS):
            people.loc[people.index[self.pairs[:, 1]], column] = people[column].array[self.pairs[:, 0]]
        people[list(MARKERS)] = people[list(MARKERS)].mask(generator.random((len(people), len(MARKERS))) < _UNKNOWN)
        if cohort.minority:
            people["PC1"] = minority + generator.normal(0, 0.05, len(people))
        self.people, case = people, people["case"].to_numpy()
        markers = people[list(MARKERS)].astype(float)
        self.outcomes = np.column_stack([case, case[:, None] * (markers - markers.mean()).fillna(0)])
        self._minority = minority

    def kinship(self) -> pd.DataFrame:
        first, second = self.people.index.to_numpy()[self.pairs.T]
        return pd.DataFrame({"IID1": first, "IID2": second, "KINSHIP": 0.25})

    def null(self, alleles: int, draws: int, shared_effect: float = 0) -> tuple[np.ndarray, np.ndarray]:
        """Dosages [draws, people] and their weights. `shared_effect` is one log odds ratio for every subtype."""
        generator, kinds = self._generator, self._kinds(alleles, np.array([shared_effect, 0, 0, 0, 0]))
        tilts = generator.normal(size=(draws, self.outcomes.shape[1]))
        # Tests of a few columns have their tails near those columns' axes.
        tilts[1::2] *= np.where(generator.random(tilts[1::2].shape) < 0.5, 0.1, 1)
        tilts[: draws // 2 * bool(shared_effect), 0] = 0
        tilts /= self.outcomes.std(axis=0) * np.linalg.norm(tilts, axis=1, keepdims=True) * np.sqrt(alleles)
        # Lengths at which the likelihood ratio is near its goal. It grows with their square, or faster.
        goals = generator.uniform(8, 46, draws)
        for power in (1 / 4, 1 / 4, 1 / 3, 1 / 3, 1 / 3):
            tilts *= np.minimum((goals / self._cumulants(kinds, tilts)[1]) ** power, 3)[:, None]
        tilts[::40] = 0
        dosages, sums = self._drawn(kinds, tilts)
        mixture = special.logsumexp(sums @ tilts.T - self._cumulants(kinds, tilts)[0], axis=1) - np.log(len(tilts))
        return dosages, np.exp(-mixture) / len(dosages)

    def associated(self, alleles: int, draws: int, effects: np.ndarray) -> np.ndarray:
        """`effects` are log odds ratios for the constant and the centred markers."""
        return self._drawn(self._kinds(alleles, effects), np.zeros((draws, len(effects))))[0]

    def _kinds(self, alleles: int, effects: np.ndarray) -> list[Kind]:
        cohort, residuals = self.cohort, self.outcomes.copy()
        for group in np.unique(self._minority):
            residuals[self._minority == group] -= residuals[self._minority == group].mean(axis=0)
        odds = np.where(self._minority, _MINORITY_ALLELE, 1) * np.exp(self.outcomes @ effects)
        logits = np.linspace(-15, 1, 400)
        counts = [2 * special.expit(logit + np.log(odds)).sum() for logit in logits]
        frequencies = special.expit(np.interp(alleles, counts, logits) + np.log(odds))
        kinds = []
        for members in (np.arange(self.pairs.size, cohort.people)[:, None], self.pairs):
            if len(members):
                keys = np.column_stack([frequencies[members[:, 0]], residuals[members].reshape(len(members), -1)])
                keys, classes = np.unique(keys, axis=0, return_inverse=True)
                states, chances = (_single if members.shape[1] == 1 else _siblings)(keys[:, :1], cohort.calls)
                scores = states @ keys[:, 1:].reshape(len(keys), members.shape[1], -1)
                kinds.append(Kind(members, classes.ravel(), states, np.log(chances), scores))
        return kinds

    @staticmethod
    def _cumulants(kinds: list[Kind], tilts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each tilt's log normaliser, and twice its divergence from the null."""
        normalisers, means = np.zeros(len(tilts)), np.zeros(len(tilts))
        for kind in kinds:
            tilted, sizes = kind.tilted(tilts), np.bincount(kind.classes)
            totals = special.logsumexp(tilted, axis=2)
            normalisers += totals @ sizes
            means += (np.exp(tilted - totals[:, :, None]) * (tilted - kind.log_chances)).sum(axis=2) @ sizes
        return normalisers, 2 * (means - normalisers)

    def _drawn(self, kinds: list[Kind], tilts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        dosages, sums = np.zeros((len(tilts), self.cohort.people), np.float16), np.zeros(tilts.shape)
        for kind, row in itertools.product(kinds, range(len(tilts))):
            chances = special.softmax(kind.tilted(tilts[row : row + 1])[0], axis=1)
            ends, uniform = np.cumsum(chances, axis=1)[:, :-1], self._generator.random(len(kind.classes))
            carriers = np.flatnonzero(uniform > ends[:, 0][kind.classes])  # the first state is all zeros
            states = (uniform[carriers, None] > ends[kind.classes[carriers]]).sum(axis=1)
            dosages[row, kind.members[carriers]] = kind.states[states]
            sums[row] += kind.scores[kind.classes[carriers], states].sum(axis=0)
        return dosages, sums


def _single(frequencies: np.ndarray, calls: str) -> tuple[np.ndarray, np.ndarray]:
    if calls == "haploid":
        return np.array([[0.0], [2.0]]), np.hstack([1 - frequencies, frequencies])
    chances = stats.binom.pmf(np.arange(3), 2, frequencies)
    if calls == "diploid":
        return np.arange(3.0)[:, None], chances
    # Imputed: a heterozygote's dosage is often less than 1, and as many others have a trace.
    spread, trace = chances[:, 1:2] * [0.2, 0.3, 0.5], chances[:, :1] * np.minimum(chances[:, 1:2], 0.2) * [1, 1]
    states = np.array([0, 0.03, 0.17, 0.45, 0.8, 1, 1.9])[:, None]
    return states, np.hstack([chances[:, :1] - trace.sum(axis=1, keepdims=True), trace, spread, chances[:, 2:]])


def _siblings(frequencies: np.ndarray, calls: str) -> tuple[np.ndarray, np.ndarray]:
    """From each parent, the two get the same allele half of the time."""
    one = np.hstack([1 - frequencies, frequencies])
    parent = (one[:, :, None] * one[:, None] + one[:, :, None] * np.eye(2)) / 2
    chances = np.zeros((len(one), 3, 3))
    for first, second in itertools.product(range(2), repeat=2):
        chances[:, first : first + 2, second : second + 2] += parent * parent[:, first, second, None, None]
    return np.array(list(itertools.product(range(3), repeat=2)), float), chances.reshape(-1, 9)
