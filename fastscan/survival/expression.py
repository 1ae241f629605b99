"""The paper's uses of expression: the concordance filter, and the comparators for one gene's partners."""

from collections.abc import Sequence

import numpy as np

from fastscan.errors import examples
from fastscan.io.cohorts.roster import Roster
from fastscan.io.contents.alterations import Alterations
from fastscan.io.matrices import read_matrix
from fastscan.messages import log
from fastscan.numerics import bits
from fastscan.numerics.ranks import rank_sum_z
from fastscan.numerics.tails import normal_log_tail
from fastscan.survival.options import CohortOptions

_CONCORDANCE_P = 0.05


class Expression:
    """Expression of those patients who have it. The others stay in the survival analysis."""

    def __init__(self, options: CohortOptions, alterations: Alterations, roster: Roster) -> None:
        matrix = read_matrix(options.expression, options, set(alterations.samples))
        mine, theirs = roster.shared((alterations.name, alterations.samples), (matrix.name, matrix.samples))
        log.info(f"{len(mine):,} of {len(alterations.samples):,} patients have expression, and inform the filter.")
        self._matrix, self._alterations = matrix.with_samples(theirs), alterations.with_samples(mine)
        self._row_of = {gene: row for row, gene in enumerate(matrix.features)}
        if 2 * (shared := len(self._row_of.keys() & set(alterations.genes))) < min(
            len(self._row_of), len(alterations.genes)
        ):
            log.warning(
                f"Only {shared:,} genes are in both {alterations.name} ({examples(alterations.genes[:2])}) and "
                f"{matrix.name} ({examples(matrix.features[:2])}). The rest fail the expression filter."
            )
        self._gain = options.call in ("gain", "amplification")

    def concordant(self, genes: np.ndarray) -> np.ndarray:
        """Whether each gene's expression is lower (higher, for gains) in its altered patients than in all."""
        log_p = self._concordance(genes)
        measured, kept = np.array([gene in self._row_of for gene in genes], bool), log_p <= np.log(_CONCORDANCE_P)
        log.info(
            f"Expression filter: {kept.sum():,} genes kept, {(measured & ~kept).sum():,} not concordant, "
            f"{(~measured).sum():,} without expression ({examples(genes[~measured], 3)})."
        )
        return kept

    def report_discordant(self, named: Sequence[str]) -> None:
        for gene, log_p in zip(named, self._concordance(np.array(named, object)), strict=True):
            if not log_p <= np.log(_CONCORDANCE_P):
                log.warning(
                    f"{gene} fails the expression filter (p = {np.exp(log_p):.2g}), but is kept as it was named."
                )

    def correlations(self, gene: str, partners: np.ndarray) -> np.ndarray:
        """Absolute Pearson correlation of the gene's expression with each partner's."""
        result = np.full(len(partners), np.nan)
        present = np.flatnonzero([gene in self._row_of and partner in self._row_of for partner in partners])
        if len(present):
            own, *others = self._matrix.take(np.array([self._row_of[name] for name in (gene, *partners[present])]))
            for index, other in zip(present, others, strict=True):
                both = ~np.isnan(own + other)
                if both.sum() > 2 and np.ptp(own[both]) and np.ptp(other[both]):
                    result[index] = abs(np.corrcoef(own[both], other[both])[0, 1])
        return result

    def _concordance(self, genes: np.ndarray) -> np.ndarray:
        calls, z = self._alterations, np.full(len(genes), np.nan)
        own_row = {gene: row for row, gene in enumerate(calls.genes)}
        present = sorted((self._row_of[gene], index) for index, gene in enumerate(genes) if gene in self._row_of)
        for block in bits.row_blocks(len(present), len(calls.samples)):
            rows, indices = np.array(present[block]).T
            for index, values in zip(indices, self._matrix.take(rows), strict=True):
                altered = bits.unpack(calls.altered[own_row[genes[index]]], len(values))
                known = ~np.isnan(values)
                groups = values[altered & known], values[known]
                z[index] = rank_sum_z(*groups) if self._gain else rank_sum_z(*groups[::-1])
        return normal_log_tail(z)


def fittest_log_p(alterations: Alterations, gene: int, partners: np.ndarray) -> np.ndarray:
    """Survival of the fittest: a one-sided Wilcoxon test that each partner's copy number is higher where
    `gene` is altered. Without copy number, a partner's call counts as one copy lost."""
    count, source = len(alterations.samples), alterations.copy_number
    inactive = bits.unpack(alterations.altered[gene], count)
    z = np.full(len(partners), np.nan)
    row_of = {} if source is None else {name: row for row, name in enumerate(source.features)}
    column_of = {} if source is None else {name: column for column, name in enumerate(source.samples)}
    columns = np.array([column_of.get(sample, -1) for sample in alterations.samples])
    for block in bits.row_blocks(len(partners), count):
        copies = -bits.unpack(alterations.altered[partners[block]], count).astype(float)
        if source is not None:
            rows = np.array([row_of.get(name, -1) for name in alterations.genes[partners[block]]])
            copies[rows >= 0] = np.where(columns >= 0, source.take(rows[rows >= 0])[:, columns], np.nan)
        z[block] = [rank_sum_z(row[inactive & ~np.isnan(row)], row[~inactive & ~np.isnan(row)]) for row in copies]
    return normal_log_tail(z)
