"""Any input that is one matrix of features by samples."""

from collections.abc import Collection

from fastscan.errors import InputError
from fastscan.io.cohorts.patients import Patients
from fastscan.io.cohorts.profiles import ProfileReader
from fastscan.io.contents.matrix import Matrix
from fastscan.io.formats.registry import Recognised
from fastscan.io.meaning.variant_classes import Counted


def matrix_of(found: Recognised, known: Collection[str] = ()) -> Matrix:
    """`known` are sample IDs from another input, which settle the orientation."""
    reader = ProfileReader(Counted(), Patients(), None, found.description.look.reading.text)
    profile, *others = reader.read(found, known)
    if others:
        raise InputError(f"{profile.matrix.name} holds both mutations and copy number. Give a file of one kind.")
    return reader.completed(profile.matrix, None) if profile.partial else profile.matrix
