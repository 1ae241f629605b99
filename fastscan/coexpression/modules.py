"""The test of a module of one locus or two, with and without its gene pair's influential sample."""

import math

import numpy as np

from fastscan.coexpression import model
from fastscan.coexpression.model import Cross, Verdict
from fastscan.numerics.bits import row_blocks
from fastscan.numerics.tails import chi2_log_tail


def have_one_locus(modules: np.ndarray) -> bool:
    return bool(len(modules)) and bool(modules[0, 2] == modules[0, 3])


def module_sums(cross: Cross, modules: np.ndarray, without: np.ndarray | None = None) -> np.ndarray:
    """The cells' sums, less one sample of each module if `without` names it.

    One locus has two classes. Each is spread evenly over two cells, which leaves every statistic as it is.
    """
    sums = model.cell_sums(cross, modules)
    if without is not None:
        x, y = (cross.scores[modules[:, place], without] for place in range(2))
        cells = 2 * cross.calls[modules[:, 2], without] + cross.calls[modules[:, 3], without]
        sums[:, np.arange(len(modules)), cells] -= np.array([np.ones(len(x)), x, y, x * x, y * y, x * y])
    return sums[:, :, [0, 0, 3, 3]] / 2 if have_one_locus(modules) else sums


def verdict_of(sums: np.ndarray, max_p: float, *, one_locus: bool, least: float = 0) -> Verdict:
    """A module whose LR is under `least` in every pattern may be given none."""
    if not one_locus:
        return model.judge(model.likelihood_ratios(sums, least), max_p)
    ratios = model.likelihood_ratios(sums, np.inf)[:, -1]
    return Verdict(np.zeros(len(ratios), int), ratios, chi2_log_tail(ratios, 1), np.ones(len(ratios), bool))


def influential_samples(scores: np.ndarray, genes: np.ndarray) -> np.ndarray:
    """For each pair of genes, the sample that lies farthest off the pair's axis: the earliest on a tie."""
    codes, places = np.unique(genes[:, 0].astype(np.int64) * len(scores) + genes[:, 1], return_inverse=True)
    found = np.zeros(len(codes), np.int64)
    for rows in row_blocks(len(codes), 8 * scores.shape[1]):
        x, y = (_standardised(scores[own]) for own in np.divmod(codes[rows], len(scores)))
        products = x * y
        pulls = np.abs(products - products.mean(axis=1, keepdims=True) * (x * x + y * y) / 2)
        found[rows] = (pulls >= pulls.max(axis=1, keepdims=True) * (1 - 1e-12)).argmax(axis=1)
    return found[places]


def _standardised(scores: np.ndarray) -> np.ndarray:
    centred = scores - scores.mean(axis=1, keepdims=True)
    return centred / np.sqrt(np.square(centred).mean(axis=1, keepdims=True))


def robust_log_p(cross: Cross, modules: np.ndarray, log_p: np.ndarray, least: float = 0) -> np.ndarray:
    """The larger of each module's p with and without the influential sample. Under an LR of `least` it may be 1."""
    sums = module_sums(cross, modules, influential_samples(cross.scores, modules[:, :2]))
    # Genes that are perfectly correlated in a cell, but for that sample, only gain by its loss.
    fitted, robust = ~model.is_degenerate(sums), log_p.copy()
    verdict = verdict_of(sums[:, fitted], math.ulp(0), one_locus=have_one_locus(modules), least=least)
    robust[fitted] = np.maximum(log_p[fitted], verdict.log_p)
    return robust
