"""Converting a large text matrix, beside decompressing it and parsing it with pandas."""

from collections.abc import Iterator

import pandas as pd

import fastscan
from benchmarks.measuring import Setting, agree, timed
from benchmarks.records import Row
from fastscan.io.matrices import read_matrix
from fastscan.io.options import FileOptions


def run(setting: Setting) -> Iterator[Row]:
    text, store = setting.real("tcga/pancan_gistic_thresholded.tsv.xz"), setting.folder / "converted.zarr"
    if text is None:
        text = setting.folder / "simulated.tsv.gz"
        tables = fastscan.survival.simulate(samples=setting.pick(10_000, 50), genes=setting.pick(5000, 20)).tables
        tables["alterations"].to_csv(text, sep="\t")
    seconds, _ = timed(lambda: fastscan.convert(text, store, force=True, quiet=True))
    pandas_seconds, frame = timed(lambda: pd.read_csv(text, sep="\t", index_col=0))
    stored = read_matrix(store, FileOptions())
    agree(stored.take(rows := stored.blocks()[-1]), frame.iloc[rows], 0, "pandas")
    yield Row(f"convert {text.name}", "values", frame.size / seconds, {"pandas.read_csv": frame.size / pandas_seconds})
