"""The exact statistics of SurvLRT (Matlak and Szczurek 2017), in float64.

A genotype is three bits, the first gene's highest. A pair is a triplet whose first gene is `EVERYONE`,
so that its test is type f.
"""

import math
from typing import NamedTuple

import numpy as np

from fastscan.numerics.jit import inlined, kernel
from fastscan.numerics.tails import chi2_quantile
from fastscan.numerics.vectors import WIDE_LANES, broadcast, lane, load, popcount, select

#: The genotypes g0 < g1 < g2 < g3 of types a to l. Each tests fitness 0 * fitness 3 = fitness 1 * fitness 2.
GROUPS = np.array(
    [
        [0b000, 0b010, 0b100, 0b110],
        [0b001, 0b011, 0b101, 0b111],
        [0b000, 0b001, 0b100, 0b101],
        [0b010, 0b011, 0b110, 0b111],
        [0b000, 0b001, 0b010, 0b011],
        [0b100, 0b101, 0b110, 0b111],
        [0b000, 0b011, 0b100, 0b111],
        [0b001, 0b010, 0b101, 0b110],
        [0b000, 0b010, 0b101, 0b111],
        [0b001, 0b011, 0b100, 0b110],
        [0b000, 0b001, 0b110, 0b111],
        [0b010, 0b011, 0b100, 0b101],
    ]
)
PAIRWISE = 5
EVERYONE = 0


class Patients(NamedTuple):
    calls: np.ndarray  # int64[1 + genes, words]: row EVERYONE, then the genes
    assayed: np.ndarray  # int64[words]: those who count
    dead: np.ndarray  # int64[words]
    exposure: np.ndarray  # float64[64 * words]


@inlined
def genotype_word(patients: Patients, genes: tuple[int, int, int], genotype: int, word: int) -> int:
    """Those of 64 patients who have one genotype of a triplet."""
    calls, flips = patients.calls, ((genotype >> 2 & 1) - 1, (genotype >> 1 & 1) - 1, (genotype & 1) - 1)
    members = patients.assayed[word] & (calls[genes[0], word] ^ flips[0])
    return members & (calls[genes[1], word] ^ flips[1]) & (calls[genes[2], word] ^ flips[2])


@inlined
def group_sums(patients: Patients, first: int, second: int, third: int, genotype: int) -> tuple[int, int, float]:
    """The patients, deaths S and exposure E of one genotype of a triplet."""
    zero = broadcast(0.0)
    size, deaths, even, odd = 0, 0, zero, zero
    for word in range(len(patients.dead)):
        members = genotype_word(patients, (first, second, third), genotype, word)
        size += popcount(members)
        deaths += popcount(members & patients.dead[word])
        for bit in range(0, 64, 2 * WIDE_LANES):
            even = even + select(members >> bit, load(patients.exposure, 64 * word + bit), zero)
            later = bit + WIDE_LANES
            odd = odd + select(members >> later, load(patients.exposure, 64 * word + later), zero)
    exposure = 0.0
    for position in range(WIDE_LANES):
        exposure += lane(even + odd, position)
    return size, deaths, exposure


@inlined
def _log_term(deaths: float, change: float) -> float:
    return deaths * np.log1p(max(change / deaths, -1.0)) if deaths > 0 else 0.0


@inlined
def likelihood_ratio(s0: float, s1: float, s2: float, s3: float, u: float, v: float) -> float:
    """LR from the groups' deaths, with u = E1 E2 and v = E0 E3.

    The null fit moves x deaths from groups 0 and 3 to groups 1 and 2; x is the admissible root of
    (u - v) x^2 - b x + c. The discriminant is written as a sum of positive terms, so that nothing cancels.
    """
    c = u * s0 * s3 - v * s1 * s2
    if c == 0:
        return 0.0
    b = u * (s0 + s3) + v * (s1 + s2)
    mixed = (s0 + s3) * (s1 + s2) + 2 * (s0 * s3 + s1 * s2)
    x = 2 * c / (b + math.sqrt((u * (s0 - s3)) ** 2 + (v * (s1 - s2)) ** 2 + 2 * u * v * mixed))
    return max(-2 * ((_log_term(s0, -x) + _log_term(s3, -x)) + (_log_term(s1, x) + _log_term(s2, x))), 0.0)


@kernel
def _fill_sums(patients: Patients, tests: np.ndarray, sums: np.ndarray) -> None:
    for row in range(len(tests)):
        for group in range(4):
            genotype = GROUPS[tests[row, 3], group]
            size, deaths, exposure = group_sums(patients, tests[row, 0], tests[row, 1], tests[row, 2], genotype)
            sums[0, row, group], sums[1, row, group], sums[2, row, group] = size, deaths, exposure


@kernel
def _fill_statistics(deaths: np.ndarray, u: np.ndarray, v: np.ndarray, statistics: np.ndarray) -> None:
    for row in range(len(deaths)):
        s = deaths[row]
        statistics[row] = likelihood_ratio(s[0], s[1], s[2], s[3], u[row], v[row])


class Sums(NamedTuple):
    """Each is float64[tests, 4]."""

    size: np.ndarray
    deaths: np.ndarray
    exposure: np.ndarray

    def testable(self, min_deaths: int) -> np.ndarray:
        return np.asarray(((self.deaths >= min_deaths) & (self.exposure > 0)).all(axis=1))

    def fitness(self) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.exposure > 0, self.deaths / self.exposure, np.nan)

    def effect(self) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(self.fitness())
            return (logs[:, 0] + logs[:, 3]) - (logs[:, 1] + logs[:, 2])

    def statistic(self, null_effect: np.ndarray | float = 0.0) -> np.ndarray:
        """LR against the hypothesis that the effect is `null_effect`."""
        e, statistics = self.exposure, np.empty(len(self.deaths))
        _fill_statistics(self.deaths, e[:, 1] * e[:, 2], e[:, 0] * e[:, 3] * np.exp(null_effect), statistics)
        return statistics

    def confidence_limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The two effects at which LR reaches its 95% quantile, by bisection."""
        effect, critical, limits = self.effect(), chi2_quantile(0.05), []
        with np.errstate(divide="ignore", invalid="ignore"):
            centre = np.log((self.deaths + 0.5) / self.exposure) @ [1, -1, -1, 1]
        for side in (-1, 1):
            inside, outside = np.where(np.isfinite(effect), effect, centre - 25 * side), centre + 25 * side
            for _ in range(52):
                middle = (inside + outside) / 2
                beyond = self.statistic(np.nan_to_num(middle, posinf=0, neginf=0)) > critical
                inside, outside = np.where(beyond, inside, middle), np.where(beyond, middle, outside)
            limits.append(np.where(np.isnan(effect) | (effect == side * np.inf), side * np.inf, inside))
        return limits[0], limits[1]


def sums_of(patients: Patients, tests: np.ndarray) -> Sums:
    """The sums of each test, a row of (first, second, third, type)."""
    sums = np.empty((3, len(tests), 4))
    _fill_sums(patients, np.ascontiguousarray(tests, np.int64), sums)
    return Sums(*sums)
