"""Notices expression that is still in numbers of reads."""

import numpy as np

from fastscan.io.contents.matrix import Matrix
from fastscan.messages import log

_SAMPLED_GENES = 2000
#: Whole numbers up to this may as well be scores or codes.
_SMALL = 30


def warn_of_raw_counts(expression: Matrix, samples: np.ndarray) -> None:
    """Counts are whole numbers. Estimated ones, as Salmon's, are not, but the samples' sizes still differ widely."""
    rows = np.arange(len(expression.features))[:: max(len(expression.features) // _SAMPLED_GENES, 1)]
    values = np.nan_to_num(expression.take(rows)[:, samples])
    if not values.size or values.min() < 0 or values.max() <= _SMALL:
        return
    sizes = values.sum(axis=0)
    filled = values[(values > 0).all(axis=1)]
    factors = np.median(np.log(filled) - np.log(filled).mean(axis=1, keepdims=True), axis=0) if len(filled) >= 50 else 0
    if not (values % 1).any() or np.std(factors) > 0.2:
        log.warning(
            f"{expression.name} looks like raw read counts: the samples' totals differ up to "
            f"{sizes.max() / sizes[sizes > 0].min():.1f}-fold. Library size then correlates all genes. Normalise the "
            "counts first, as by DESeq2 or edgeR."
        )
