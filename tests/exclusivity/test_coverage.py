"""The exact test where p is far below the range of floats, against sums in logs that drop nothing."""

import numpy as np
import pytest
from scipy import special, stats

from fastscan.exclusivity.chances import coverage_workspace, strata_of
from fastscan.exclusivity.coverage import coverage_log_p
from fastscan.exclusivity.overlap import overlap_log_p


def log_choose(n, k):
    inside = (k >= 0) & (k <= n)
    with np.errstate(invalid="ignore"):
        return np.where(inside, special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1), -np.inf)


def log_chances_of_overlaps(counts, sizes):
    overall = np.zeros(1)
    for own, size in zip(counts.T, sizes, strict=True):
        chances, covered = np.where(np.arange(size + 1) == 0, 0, -np.inf), np.arange(size + 1)
        for count in own:
            before = covered[:, None]
            ways = log_choose(size - before, covered - before) + log_choose(before, count - covered + before)
            chances = special.logsumexp(chances[:, None] + ways - log_choose(size, count), axis=0)
        summed = np.full(len(overall) + own.sum(), -np.inf)
        for total in np.flatnonzero(np.isfinite(chances)):
            places = slice(own.sum() - total, own.sum() - total + len(overall))
            summed[places] = np.logaddexp(summed[places], overall + chances[total])
        overall = summed
    return overall


def log_p(counts, sizes, overlap, tail=coverage_log_p):
    strata = strata_of(counts, sizes)
    return tail(strata, np.arange(len(counts)), overlap, coverage_workspace(strata, len(counts)))


@pytest.mark.parametrize(("strata", "largest"), [(1, 900), (4, 400), (200, 90), (400, 2)])
@pytest.mark.parametrize("seed", range(3))
def test_every_tail_of_rare_dense_and_saturated_genes(seed, strata, largest):
    generator = np.random.default_rng(seed)
    sizes = generator.integers(largest // 2, largest + 1, strata)
    counts = generator.binomial(sizes, 10 ** generator.uniform(-0.6 * (seed + 1), 0, (4 - seed, 1)))
    chances = log_chances_of_overlaps(counts, sizes)
    expected, upper = np.logaddexp.accumulate(chances), np.logaddexp.accumulate(chances[::-1])[::-1]
    least, greatest = np.isfinite(expected).argmax(), (counts.sum(axis=0) - counts.max(axis=0)).sum()
    for overlap in np.unique(least + (greatest - least) * np.linspace(0, 1, 25) ** 2).astype(int):
        assert log_p(counts, sizes, overlap) == pytest.approx(expected[overlap], rel=1e-10, abs=1e-9)
    for overlap in np.unique(np.linspace(least, greatest, 40).round().astype(int)):
        assert log_p(counts, sizes, overlap, overlap_log_p) == pytest.approx(upper[overlap], rel=1e-10, abs=1e-9)


@pytest.mark.parametrize(
    "counts", [(3, 300, 40, 290, 5, 100), (200,) * 5, (10, 10, 590), (600, 30, 30), (2, 5, 9, 400)]
)
def test_co_occurrence_of_many_genes_in_any_order(counts):
    counts, sizes = np.array(counts)[:, None], np.array([600])
    upper = np.logaddexp.accumulate(log_chances_of_overlaps(counts, sizes)[::-1])[::-1]
    for overlap in np.unique(np.linspace(0, np.isfinite(upper).sum() - 1, 60).round().astype(int)):
        assert log_p(counts, sizes, overlap, overlap_log_p) == pytest.approx(upper[overlap], rel=1e-10, abs=1e-9)


@pytest.mark.parametrize("overlap", [0, 20_000, 24_700, 25_100])
def test_100_000_patients(overlap):
    expected = special.logsumexp(stats.hypergeom.logpmf(np.arange(overlap + 1), 100_000, 50_000, 50_000))
    assert log_p(np.full((2, 1), 50_000), np.array([100_000]), overlap) == pytest.approx(expected, rel=1e-10, abs=1e-9)
    mirrored = log_p(np.full((2, 1), 50_000), np.array([100_000]), 50_000 - overlap, overlap_log_p)
    assert mirrored == pytest.approx(expected, rel=1e-10, abs=1e-9)
