"""Which columns of a design add something to those before them."""

import numpy as np


def independent_columns(design: np.ndarray, tolerance: float = 1e-8) -> np.ndarray:
    """True for each column that is not a combination of earlier ones."""
    basis = np.zeros((len(design), 0))
    kept = np.zeros(design.shape[1], bool)
    for index, column in enumerate(design.T.astype(float)):
        residual = column - basis @ (basis.T @ column)
        residual -= basis @ (basis.T @ residual)  # a second pass restores orthogonality lost to rounding
        kept[index] = np.linalg.norm(residual) > tolerance * np.linalg.norm(column)
        if kept[index]:
            basis = np.column_stack([basis, residual / np.linalg.norm(residual)])
    return kept
