"""Opens the genotypes of a scan or a conversion."""

import contextlib
import tempfile
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fastscan.errors import InputError
from fastscan.io.cohorts.matrices import matrix_of
from fastscan.io.contents.dosages import PlainDosages
from fastscan.io.contents.genotypes import Genotypes, Source, Variants
from fastscan.io.formats import dataset
from fastscan.io.formats.registry import Recognised, recognise
from fastscan.io.settings import Counting
from fastscan.io.stores.genotypes import write_genotypes
from fastscan.io.stores.writer import new_store
from fastscan.io.text.settings import Reading
from fastscan.messages import log


def genotypes_of(found: Recognised, counting: Counting, known: Collection[str] = ()) -> Source:
    opened: Source
    if found.holds == "genotypes":
        opened = found.read()
    else:
        opened = (
            dataset.DatasetDosages(found.description)
            if found.format is dataset.FORMAT
            else PlainDosages(matrix_of(found, known))
        )
    opened.count_as(counting)
    return opened


@contextlib.contextmanager
def open_genotypes(
    source: Any,
    reading: Reading,
    counting: Counting,
    known: Collection[str] = (),
    keep: Callable[[Variants], np.ndarray] | None = None,
) -> Iterator[Genotypes]:
    """Genotypes for a scan. Formats without random access pass through a temporary store, of the variants to `keep`."""
    opened = genotypes_of(recognise(source, reading, ("genotypes", "matrix")), counting, known)
    if counting.field and not (opened.has_calls if counting.field == "GT" else opened.has_dosages):
        raise InputError(
            f"{opened.name} has no {'hard calls' if counting.field == 'GT' else 'dosages'}. Leave out --field."
        )
    field = (
        "hard calls"
        if counting.field == "GT" or not opened.has_dosages
        else "dosages (hard calls for a variant that has none)"
    )
    log.info(
        f"{opened.name}: {opened.format}, {len(opened.samples):,} samples; using {field}. Haploid calls count "
        f"0/{counting.haploid}."
    )
    if isinstance(opened, Genotypes):
        yield opened
        return
    log.info("Copying it to a temporary store. `fastscan convert` does that once for all runs, and serves clusters.")
    with tempfile.TemporaryDirectory(prefix="fastscan-") as folder:
        with new_store(Path(folder) / "copy.vcz", force=False) as (writer, _):
            if not write_genotypes([opened], writer, keep):
                raise InputError(f"{opened.name} holds no variant that was asked for. Check the names, or --region.")
        copy = genotypes_of(recognise(Path(folder) / "copy.vcz", reading), counting)
        assert isinstance(copy, Genotypes)
        copy.name = opened.name
        yield copy
