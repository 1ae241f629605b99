"""Opens genotypes by whichever reader suits them."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fastscan.errors import InputError
from fastscan.io.containers import Container, is_container, new_store
from fastscan.io.files import absolute, is_path, split_member
from fastscan.io.genotypes.bed import Bed
from fastscan.io.genotypes.blocks import Genotypes, Source, Variants
from fastscan.io.genotypes.dosage_matrices import DatasetDosages, PlainDosages
from fastscan.io.genotypes.streams import Bgen, Pgen, Vcf
from fastscan.io.genotypes.vcz import VcfZarr, write_genotypes
from fastscan.io.options import FileOptions, GenotypeOptions
from fastscan.messages import log
from fastscan.options import specs

_VCF_SUFFIXES = (".vcf", ".vcf.gz", ".vcf.bgz", ".bcf")


def is_genotype_file(source: Any) -> bool:
    """Whether the format is one for SNP genotypes only."""
    if not is_path(source):
        return False
    if is_container(source):
        file, dataset = split_member(source)
        return dataset is None and "sample_id" in Container(file)
    return os.fspath(source).lower().endswith((".bed", ".pgen", ".bgen", *_VCF_SUFFIXES))


def genotype_options(options: FileOptions) -> GenotypeOptions:
    """The defaults for genotypes, with the user's options for files."""
    return GenotypeOptions(**{name: getattr(options, name) for name in specs(FileOptions)})


def open_source(source: Any, options: GenotypeOptions, known: Collection[str] = ()) -> Source:
    file = absolute(source) if is_path(source) else ""
    opened: Source
    if not is_genotype_file(source):
        opened = (
            DatasetDosages(file, options, known)
            if is_container(source) and split_member(source)[1]
            else PlainDosages(source, options, known)
        )
    elif is_container(source):
        opened = VcfZarr(file, options)
    elif file.lower().endswith(_VCF_SUFFIXES):
        opened = Vcf(file)
    else:
        opened = (
            Bgen(file, options)
            if file.lower().endswith(".bgen")
            else Pgen(file)
            if file.lower().endswith(".pgen")
            else Bed(file)
        )
    return opened


@contextlib.contextmanager
def open_genotypes(
    source: Any,
    options: GenotypeOptions,
    known: Collection[str] = (),
    keep: Callable[[Variants], np.ndarray] | None = None,
) -> Iterator[Genotypes]:
    """Genotypes for a scan. Formats without random access pass through a temporary store, of the variants to `keep`."""
    opened = open_source(source, options, known)
    if options.field and not (opened.has_calls if options.field == "GT" else opened.has_dosages):
        raise InputError(
            f"{opened.name} has no {'hard calls' if options.field == 'GT' else 'dosages'}. Leave out --field."
        )
    field = (
        "hard calls"
        if options.field == "GT" or not opened.has_dosages
        else "dosages (hard calls for a variant that has none)"
    )
    log.info(
        f"{opened.name}: {opened.format}, {len(opened.samples):,} samples; using {field}. Haploid calls count "
        f"{options.haploid}."
    )
    if isinstance(opened, Genotypes):
        yield opened
        return
    log.info("Copying it to a temporary store. `fastscan convert` does that once for all runs, and serves clusters.")
    with tempfile.TemporaryDirectory(prefix="fastscan-") as folder:
        with new_store(Path(folder) / "copy.vcz", force=False) as (writer, _):
            if not write_genotypes([opened], writer, keep):
                raise InputError(f"{opened.name} holds no variant that was asked for. Check the names, or --region.")
        copy = VcfZarr(str(Path(folder) / "copy.vcz"), options)
        copy.name = opened.name
        yield copy
