"""Tests a block of variants: counts, status, scores and p-values, in float32 or exactly."""

from collections.abc import Callable

import numpy as np

from fastscan.io.contents.blocks import MISSING_CODE, Block, pack_codes
from fastscan.subtypes import statistics
from fastscan.subtypes.calibration import limits_of
from fastscan.subtypes.calibrator import Calibrator
from fastscan.subtypes.centring import centre
from fastscan.subtypes.fast_weights import FastWeights
from fastscan.subtypes.inputs import Study
from fastscan.subtypes.model import Fit, NoConvergence, Term, maximised
from fastscan.subtypes.options import StudyOptions
from fastscan.subtypes.statistics import LOW_COUNT, NO_CONVERGENCE, TOO_RARE, Limits, Scores, Tested
from fastscan.subtypes.weights import Weights

#: If V keeps less than this share of B in some direction, float32 is not trusted; and in float64, V counts as 0.
_FRAGILE, _EXPLAINED = 0.03, 1e-8
_REFIT_TOLERANCE = 2e-8


#: Dosages are summed in pieces of about this many, and hard calls in pieces of this many variants, to stay in cache.
#: The latter is no power of two, whose strides would all fall in one set of the cache.
_PIECE_DOSAGES, _FEWEST_IN_PIECE, _PIECE_OF_CALLS = 2_560_000, 64, 2024

#: A piece's rows, which of them have scores, and those ones' U, V and diagonal of B.
Piece = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class Tester:
    def __init__(self, study: Study, limits: Limits, *, retrospective: bool) -> None:
        self.study, self.limits = study, limits
        self.calibrator = Calibrator(study, limits, retrospective=retrospective)
        self._weights = Weights(study.null, study.design.matrix)
        self._people, self._samples = len(study.columns), len(study.genotypes.samples)
        #: With most of the file's samples left out, packing the rest afresh beats carrying empty rows.
        self._repacks = 2 * self._people < self._samples
        placed = (np.arange(self._people), self._people) if self._repacks else (study.columns, self._samples)
        self._fast = FastWeights(self._weights, *placed)

    def dosages(self, block: Block) -> np.ndarray:
        """The analysed people's dosages, NaN where missing."""
        values = block.dosages(self._samples)
        return values if self._people == self._samples else values.take(self.study.columns, axis=1)

    def screen(self, block: Block) -> Tested:
        """In float32, but for variants whose V is too close to singular for that."""
        return self._in_pieces(block, self._call_piece if block.packed else self._dosage_piece, exact=False)

    def exact(self, block: Block) -> Tested:
        """In float64. Variants that are merely too rare get scores too, as a meta-analysis can use them."""
        return self._in_pieces(block, self._exact_piece, exact=True)

    def refit(self, block: Block, tested: Tested, chosen: np.ndarray) -> None:
        """Replace the `chosen` rows' MTOP screen by the paper's test, with its two refits and exact tails."""
        rows, _, parts = tested
        if parts is None or not len(chosen):
            return
        design, fixed = self.study.design.matrix, parts.fixed.u.shape[1]
        for row in chosen:
            one = block.take(slice(row, row + 1))
            scores, dosage = self.exact(one).scores.part(0, fixed), self.centred(one)[0]
            found = [(scores.u[0], scores.v[0])] * 3
            try:
                fit, shared = self.study.null, int(not self.study.null.outcomes.case_only)
                if shared:
                    fit = self._with_variant(fit, dosage, design[:, :1])
                    found[1] = fit.score_test(Term(dosage, design[:, 1:fixed]))
                if fixed > shared:
                    fit = self._with_variant(fit, dosage, design[:, shared:fixed])
                found[2] = fit.score_test(Term(dosage, design[:, fixed:]))
            except NoConvergence:
                rows["status"][row] = NO_CONVERGENCE
                continue
            for part, (u, v) in zip(parts, found, strict=True):
                part.u[row], part.v[row] = u, v
        own = rows[chosen]
        statistics.fill_mtop(own, parts.take(chosen), exact=True)
        own["refitted"] = True
        statistics.settle(own)
        rows[chosen] = own

    def centred(self, block: Block) -> np.ndarray:
        """Dosages less their mean, which is what a missing one takes."""
        return _centre(self.dosages(block))[0]

    @staticmethod
    def _with_variant(fit: Fit, dosage: np.ndarray, design: np.ndarray) -> Fit:
        return maximised(fit.with_term(Term(dosage, design)), _REFIT_TOLERANCE)

    def _call_piece(self, block: Block) -> Piece:
        values, columns = block.values, self.study.columns
        if self._repacks:
            values = pack_codes(values[:, columns >> 2] >> (2 * (columns & 3)).astype(np.uint8) & 3)
        words = self._fast.words(values)
        counts = self._fast.code_counts(words)
        called = self._people - counts[:, MISSING_CODE]
        rows = statistics.blank_rows(called, 2 * counts[:, 0] + counts[:, 2], self._people)
        statistics.set_status(rows, counts[:, [0, 2, 3]].max(axis=1) < called, self.limits)
        live = rows["status"] <= LOW_COUNT
        chosen = slice(None) if live.all() else live
        scores, diagonal = self._fast.of_calls(words[chosen], 2 * rows["frequency"][chosen])
        return rows, live, scores.u, scores.v, diagonal

    def _dosage_piece(self, block: Block) -> Piece:
        values, tally = np.ascontiguousarray(block.values, np.float32), np.empty((len(block.values), 3))
        centred, squared = np.empty((2, len(values), self._people), np.float32)
        centre(values, self.study.columns, centred, squared, tally)
        rows = statistics.blank_rows(tally[:, 0].astype(int), tally[:, 1], self._people)
        statistics.set_status(rows, tally[:, 2] > 0, self.limits)
        live = rows["status"] <= LOW_COUNT
        chosen = slice(None) if live.all() else live
        scores, diagonal = self._fast.of_dosages(centred[chosen], squared[chosen])
        return rows, live, scores.u, scores.v, diagonal

    def _exact_piece(self, block: Block) -> Piece:
        values = self.dosages(block)
        centred, called, total = _centre(values)
        rows = statistics.blank_rows(called, total, self._people)
        statistics.set_status(rows, np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1), self.limits)
        live = (rows["status"] <= LOW_COUNT) | (rows["status"] == TOO_RARE)
        centred = centred if live.all() else centred[live]
        scores, diagonal = self._weights.scores(centred)
        return rows, live, scores.u, scores.v, diagonal

    def _in_pieces(self, block: Block, summed: Callable[[Block], Piece], *, exact: bool) -> Tested:
        step = _PIECE_OF_CALLS if block.packed and not exact else max(_PIECE_DOSAGES // self._samples, _FEWEST_IN_PIECE)
        pieces = [summed(block.take(slice(start, start + step))) for start in range(0, max(len(block.values), 1), step)]
        rows, live, u, v, diagonal = map(np.concatenate, zip(*pieces, strict=True))
        return self._finished(block, rows, live, Scores(u, v), diagonal, exact=exact)

    def _finished(
        self, block: Block, rows: np.ndarray, live: np.ndarray, own: Scores, diagonal: np.ndarray, *, exact: bool
    ) -> Tested:
        """`own` and `diagonal` are of the `live` rows. The others get scores of zero."""
        scores = Scores(*(np.zeros((len(rows), *part.shape[1:])) for part in own))
        scores.u[live], scores.v[live] = own
        sound = np.zeros(len(rows), bool)
        sound[live] = (own.quadratic()[1] > (_EXPLAINED if exact else _FRAGILE) * np.abs(diagonal)).all(axis=1)
        unusable = live & ~sound
        if not exact and len(again := np.flatnonzero(unusable)):
            redone = self.exact(block.take(again))
            scores.u[again], scores.v[again] = redone.scores
            unusable[again] = redone.rows["status"] > LOW_COUNT
        parts = None
        if self.study.fixed is None:
            statistics.fill_ftop(rows, scores)
        else:
            parts = statistics.unrefitted(scores, self.study.fixed, self.study.null.outcomes.case_only)
            statistics.fill_mtop(rows, parts, exact=False)
        rows["p_value"][unusable] = np.nan
        statistics.settle(rows)
        return Tested(rows, scores, parts)


def tester_of(study: Study, options: StudyOptions) -> Tester:
    calibrated = options.calibration == "retrospective"
    limits = limits_of(options.min_mac, calibrated=calibrated)._replace(max_missing=options.max_missing)
    return Tester(study, limits, retrospective=calibrated)


def _centre(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centred dosages, and for each variant the number and the sum of those that are known."""
    centred: np.ndarray = values.astype(float)
    gaps = np.isnan(values)
    centred[gaps] = 0
    called, total = values.shape[1] - np.count_nonzero(gaps, axis=1), centred.sum(axis=1, dtype=float)
    centred -= (total / np.maximum(called, 1))[:, None]
    centred[gaps] = 0
    return centred, called, total
