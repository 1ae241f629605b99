"""A hit's significance for the whole scan, from the rows and peaks that permuted scans, or parts of them, gave.

Scores here are -log p. The number of null peaks past a score s falls as s^k exp(-s), where k is 0 for independent
tests and grows with linkage, as in the theory of random fields.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastscan.engine.top_hits import rounded
from fastscan.numerics.tails import chi2_log_tail

#: Rows are counted as they are while so many peaks lie beyond, and maxima while so many do.
_COUNTED_PEAKS, _COUNTED_MAXIMA = 20, 10
#: The power k before any peak is seen, give or take 1.
_USUAL_POWER = 1.5
#: Under this score tests are too common to count as rare events.
LEAST_PEAK = 3.0


def scores_of(statistics: np.ndarray) -> np.ndarray:
    return -chi2_log_tail(rounded(statistics))


class Draw(NamedTuple):
    """What one permuted scan gave, or several blocks together. Scores fall."""

    #: Its size, in whole scans.
    share: float
    rows: np.ndarray
    #: All rows over this score are listed; 0 if every row is.
    row_floor: float
    peaks: np.ndarray
    peak_weights: np.ndarray
    peak_floor: float


@dataclass
class Null:
    """The expected numbers of rows and peaks that chance takes past a score."""

    draws: list[Draw]
    #: The greatest score of each whole permuted scan.
    maxima: np.ndarray

    def __post_init__(self) -> None:
        count = sum(len(draw.peaks) for draw in self.draws)
        excess = sum((draw.peaks - draw.peak_floor).sum() for draw in self.draws)
        logs = sum(np.log(draw.peaks / draw.peak_floor).sum() for draw in self.draws)
        # With the right power, excess - power * logs is a sum of `count` standard exponentials.
        power = ((excess - count) * logs + _USUAL_POWER * count) / (logs**2 + count) if count else _USUAL_POWER
        self._start = min(draw.peak_floor for draw in self.draws)
        self._power = np.clip(power, 0, self._start / 2)
        seen = sum(draw.share * np.exp(-self._fall(self._start, draw.peak_floor)) for draw in self.draws)
        weights = sum(draw.peak_weights.sum() for draw in self.draws)
        # Half a peak more, so that having seen none does not make everything significant.
        self._log_peaks = np.log((weights + 0.5) / seen)

    def _fall(self, start: float | np.ndarray, end: float | np.ndarray) -> np.ndarray:
        """By how much the log of the number of peaks falls between two scores."""
        ratio = np.maximum(end, self._start) / np.maximum(start, self._start)
        return np.asarray(end - start - self._power * np.log(ratio))

    def log_peaks(self, scores: np.ndarray) -> np.ndarray:
        return np.asarray(self._log_peaks - self._fall(self._start, scores))

    def log_rows(self, scores: np.ndarray) -> np.ndarray:
        peaks = np.sort(np.concatenate([draw.peaks for draw in self.draws]))[::-1]
        last = peaks[_COUNTED_PEAKS - 1] if len(peaks) >= _COUNTED_PEAKS else self._start
        counted, total = np.minimum(scores, last), np.zeros(len(scores))
        for draw in self.draws:
            listed = np.searchsorted(-draw.rows, -counted, side="right")
            total += listed * np.exp(np.maximum(self._fall(counted, draw.row_floor), 0))
        log_counts = np.log(np.maximum(total, 0.5) / sum(draw.share for draw in self.draws))
        return np.asarray(log_counts - self._fall(counted, scores))

    def log_fdr(self, scores: np.ndarray, divided: np.ndarray) -> np.ndarray:
        """For rows with falling `scores`, judged as if they had scored `divided`."""
        found = np.searchsorted(-scores, -scores, side="right")
        return np.minimum(np.minimum.accumulate((self.log_rows(divided) - np.log(found))[::-1])[::-1], 0)

    def log_familywise(self, scores: np.ndarray) -> np.ndarray:
        """With enough permutations the fitted tail starts from their count."""
        log_peaks, count = self.log_peaks(scores), len(self.maxima)
        if count < 2 * _COUNTED_MAXIMA:
            # No hit is less likely by chance than its own test says.
            return np.maximum(_log_any(log_peaks), -scores)
        last = np.sort(self.maxima)[-_COUNTED_MAXIMA]
        counted = self.counted(np.minimum(scores, last))
        tail = _log_any(np.log(-np.log1p(-np.minimum(counted, 1 - 1e-12))) - self._fall(last, scores))
        return np.where(scores > last, tail, np.log(counted))

    def counted(self, scores: np.ndarray) -> np.ndarray:
        exceeding = len(self.maxima) - np.searchsorted(np.sort(self.maxima), scores)
        return np.asarray((1 + exceeding) / (1 + len(self.maxima)))


def _log_any(log_expected: np.ndarray) -> np.ndarray:
    """The log of the chance that a Poisson count is not 0."""
    return np.where(log_expected < -30, log_expected, np.log(-np.expm1(-np.exp(np.clip(log_expected, -30, 30)))))
