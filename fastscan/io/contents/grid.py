"""Values with names along both sides, before it is known which side has the samples."""

import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fastscan.io.contents.matrix import Matrix, blockwise, checked_features, checked_samples, compact


class Blocks:
    """Rows of values, in memory or, with `spool`, in that folder."""

    def __init__(self, spool: Path | None) -> None:
        self._folder = spool and Path(tempfile.mkdtemp(dir=spool))
        self._blocks: list[np.ndarray] = []
        self.sizes: list[int] = []
        self.small = True

    def add(self, values: np.ndarray) -> None:
        block = compact(values)
        self.small &= block.dtype == np.int8
        if self._folder:
            np.save(self._folder / f"{len(self.sizes)}.npy", block)
        else:
            self._blocks.append(block.copy())
        self.sizes.append(len(block))

    def block(self, index: int) -> np.ndarray:
        return np.load(self._folder / f"{index}.npy", mmap_mode="r") if self._folder else self._blocks[index]


@dataclass
class Grid:
    name: str
    format: str
    corner: str
    rows: list[str]
    columns: list[str]
    blocks: Blocks
    #: Of the rows. They are kept if the rows are features.
    annotations: dict[str, np.ndarray] = field(default_factory=dict)
    words: list[str] | None = None
    #: "rows" or "columns", if the format or the user says where the samples are.
    samples_in: str | None = None
    #: An array has numbers for names.
    numbered: bool = False

    def matrix(self, *, turned: bool) -> Matrix:
        features, samples = (self.columns, self.rows) if turned else (self.rows, self.columns)
        return Matrix(
            self.name,
            f"{self.format}, samples in {'rows' if turned else 'columns'}",
            np.array(checked_features(features, self.name), object),
            np.array(checked_samples(samples, self.name), object),
            blockwise(self.blocks.block, self.blocks.sizes, turned=turned),
            {} if turned else self.annotations,
            small=self.blocks.small,
            turned=turned,
            words=self.words,
        )
