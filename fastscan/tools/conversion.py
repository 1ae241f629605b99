"""`fastscan convert`."""

import dataclasses
from collections import Counter
from pathlib import Path

from fastscan.engine.entry import takes
from fastscan.errors import InputError, examples
from fastscan.io.alterations import read_sequenced
from fastscan.io.containers import new_store
from fastscan.io.crosses import is_cross_file, read_cross_genotypes
from fastscan.io.files import expand
from fastscan.io.genotypes.formats import genotype_options, is_genotype_file, open_source
from fastscan.io.genotypes.vcz import write_genotypes
from fastscan.io.matrices import read_matrix
from fastscan.io.matrix import Matrix, joined
from fastscan.io.matrix_store import write_matrix
from fastscan.messages import journal, log
from fastscan.tools.options import ConvertOptions


@takes(ConvertOptions)
def convert(options: ConvertOptions) -> Path:
    """Write matrices or genotypes to a Zarr or HDF5 store, in bounded memory. Cohorts are joined by name."""
    with journal(quiet=options.quiet, verbose=options.verbose):
        sources = expand(options.inputs)  # type: ignore[arg-type]
        with new_store(options.store, force=options.force) as (writer, scratch):
            if not any(kinds := [is_genotype_file(source) for source in sources]):
                write_matrix(_joined_matrix(sources, options, scratch), writer)
            elif not all(kinds):
                raise InputError(
                    "The inputs mix SNP genotypes with other files. Convert each kind to a store of its own."
                )
            elif not write_genotypes([open_source(source, genotype_options(options)) for source in sources], writer):
                raise InputError(f"{sources[0]} holds no variant. Check that the file is whole.")
        log.info(f"Wrote {options.store}.")
    return Path(options.store)


def _joined_matrix(sources: list[object], options: ConvertOptions, scratch: Path) -> Matrix:
    sequenced = read_sequenced(options.sequenced, options)
    matrices = [
        _numbered_cross(source, options)
        if options.codes or is_cross_file(source, options)
        else read_matrix(source, options, sequenced=sequenced, spool=scratch)
        for source in sources
    ]
    if len({matrix.listed for matrix in matrices}) > 1:
        raise InputError("The inputs mix mutation lists with matrices. Convert each kind to a store of its own.")
    counts = Counter(sample for matrix in matrices for sample in matrix.samples)
    if repeated := [sample for sample, count in counts.items() if count > 1]:
        raise InputError(
            f"Samples are in more than one input: {examples(repeated)}. Convert those inputs to separate stores, "
            "and give a scan all of them."
        )
    return joined(matrices)


def _numbered_cross(source: object, options: ConvertOptions) -> Matrix:
    """A cross's genotypes in R/qtl's numbers, 1 to 5."""
    classes = read_cross_genotypes(source, options, options.codes)
    return dataclasses.replace(classes, take=lambda rows: classes.take(rows) + 1)
