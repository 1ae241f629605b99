"""`fastscan convert`."""

import dataclasses
from collections import Counter
from collections.abc import Iterable
from itertools import chain
from pathlib import Path

from fastscan.engine.entry import takes
from fastscan.errors import InputError, examples
from fastscan.io.cohorts.crosses import cross_genotypes
from fastscan.io.cohorts.genotypes import genotypes_of
from fastscan.io.cohorts.patients import Patients
from fastscan.io.cohorts.profiles import Profile, ProfileReader
from fastscan.io.contents.matrix import Matrix, joined
from fastscan.io.formats.registry import Recognised, recognise
from fastscan.io.meaning.variant_classes import Counted
from fastscan.io.recognition import barcodes
from fastscan.io.settings import Counting
from fastscan.io.stores.genotypes import write_genotypes
from fastscan.io.stores.matrices import write_matrix
from fastscan.io.stores.writer import new_store
from fastscan.io.text.files import expand
from fastscan.messages import journal, log
from fastscan.tools.options import ConvertOptions


@takes(ConvertOptions)
def convert(options: ConvertOptions) -> Path:
    """Write matrices or genotypes to a Zarr or HDF5 store, in bounded memory. Cohorts are joined by name."""
    with journal(quiet=options.quiet, verbose=options.verbose):
        sources = expand(options.inputs)  # type: ignore[arg-type]
        with new_store(options.store, force=options.force) as (writer, scratch):
            # One at a time, so that thousands of files are not open at once.
            inputs = (
                recognise(own, options.reading(), ("matrix", "alterations", "cross", "genotypes"), scratch)
                for own in sources
            )
            first = next(inputs)
            alike = (_like(first, own) for own in chain([first], inputs))
            if first.holds != "genotypes":
                write_matrix(_joined_matrix(alike, options), writer)
            elif not write_genotypes([genotypes_of(own, Counting()) for own in alike], writer):
                raise InputError(f"{sources[0]} holds no variant. Check that the file is whole.")
        log.info(f"Wrote {options.store}.")
    return Path(options.store)


def _like(first: Recognised, other: Recognised) -> Recognised:
    if (first.holds == "genotypes") != (other.holds == "genotypes"):
        raise InputError("The inputs mix SNP genotypes with other files. Convert each kind to a store of its own.")
    return other


def _joined_matrix(inputs: Iterable[Recognised], options: ConvertOptions) -> Matrix:
    reader = ProfileReader(
        Counted(options.classes, options.filters), Patients(), options.sequenced, options.reading().text
    )
    profiles: list[Profile] = []
    for found in inputs:
        profiles += [_numbered_cross(found, options)] if options.codes or found.holds == "cross" else reader.read(found)
    reader.finish()
    if len({(own.matrix.listed, own.matrix.scale) for own in profiles}) > 1:
        raise InputError(
            "The inputs mix mutations, copy number or other matrices. Convert each kind to a store of its own."
        )
    counts = Counter(sample for own in profiles for sample in own.matrix.samples)
    if repeated := [sample for sample, count in counts.items() if count > 1]:
        raise InputError(
            f"Samples are in more than one input: {examples(repeated)}. Convert those inputs to separate stores, "
            "and give a scan all of them."
        )
    matrix = joined([own.matrix for own in profiles])
    matrix = reader.completed(matrix, reader.sequenced) if any(own.partial for own in profiles) else matrix
    if not len(matrix.features) or not len(matrix.samples):
        raise InputError(f"{matrix.name} has no alteration that counts. Check that the file is whole, and --classes.")
    if spare := len(set(map(barcodes.patient_of, matrix.samples))) - len(set(map(reader.patients.of, matrix.samples))):
        log.warning(
            f"{spare:,} samples are further ones of a patient, and a store does not keep whose they are. Give "
            "each scan "
            "of it a --clinical table with the columns SAMPLE_ID and PATIENT_ID."
        )
    return matrix


def _numbered_cross(found: Recognised, options: ConvertOptions) -> Profile:
    """A cross's genotypes in R/qtl's numbers, 1 to 5."""
    classes = cross_genotypes(found, options.codes)
    return Profile(dataclasses.replace(classes, take=lambda rows: classes.take(rows) + 1))
