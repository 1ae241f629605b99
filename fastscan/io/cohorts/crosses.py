"""The genotypes and the expression of a cross."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastscan.errors import InputError
from fastscan.io.cohorts.genotypes import genotypes_of
from fastscan.io.cohorts.matrices import matrix_of
from fastscan.io.contents.cross import Coded, Cross
from fastscan.io.contents.genotypes import Genotypes
from fastscan.io.contents.grid import Grid
from fastscan.io.contents.matrix import Matrix, checked_features
from fastscan.io.formats import plain_matrix
from fastscan.io.formats.registry import Recognised, recognise
from fastscan.io.meaning.cross_codes import as_classes
from fastscan.io.recognition.orientation import oriented
from fastscan.io.settings import Counting
from fastscan.io.text.codes import CodeReader
from fastscan.io.text.settings import Reading
from fastscan.messages import log

_MOST_CALLS = 10**9


class CrossInputs(NamedTuple):
    genotypes: Matrix
    expression: Matrix
    #: R/qtl's own files, if the expression came from them.
    files: Cross | None


def read_cross(genotypes: Any, expression: Any, reading: Reading, codes: Sequence[str]) -> CrossInputs:
    """Genotype classes and expression. Each matrix's IDs settle which way round the other is."""
    content = recognise(expression, reading, ("matrix", "cross", "traits")).read()
    traits = content.phenotypes() if isinstance(content, Cross) else content
    if isinstance(traits, Grid):
        known = set() if traits.numbered else {*traits.rows, *traits.columns}
    else:
        known = set(traits.samples)
    classes = cross_genotypes(recognise(genotypes, reading, ("matrix", "cross", "genotypes")), codes, known)
    traits = oriented(traits, set(classes.samples)) if isinstance(traits, Grid) else traits
    if traits.words:
        raise InputError(
            f"{traits.name} holds words, such as {max(traits.words, key=len)!r}. Give a matrix of expression."
        )
    log.info(f"{traits.name}: {len(traits.features):,} features by {len(traits.samples):,} samples ({traits.format}).")
    return CrossInputs(classes, traits, content if isinstance(content, Cross) else None)


def cross_genotypes(found: Recognised, codes: Sequence[str], known: Collection[str] = ()) -> Matrix:
    reader = CodeReader(codes)
    if found.holds == "genotypes":
        coded = Coded(_hard_calls(found), reader, ("0", "1", "2"))
    elif found.holds == "cross":
        coded = found.read().genotypes(codes)
    elif found.format is plain_matrix.FORMAT:
        coded = Coded(oriented(plain_matrix.read(found.description, reader), known), reader, codes)
    else:
        return as_classes(matrix_of(found, known), reader, codes)
    matrix = as_classes(*coded)
    log.info(f"{matrix.name}: {len(matrix.features):,} markers by {len(matrix.samples):,} samples ({matrix.format}).")
    return matrix


def _hard_calls(found: Recognised) -> Matrix:
    genotypes = genotypes_of(found, Counting("GT"))
    if not genotypes.has_calls:
        log.info(f"{genotypes.name} has no hard calls, so its dosages are rounded.")
    variants, blocks = [], []
    promised = genotypes.sites * len(genotypes.samples) if isinstance(genotypes, Genotypes) else 0
    for chunk in genotypes.chunks():
        variants.append(chunk.variants)
        blocks.append(np.rint(chunk.block("GT", 2).dosages(len(genotypes.samples))).astype(np.float16))
        if max(promised, len(blocks) * blocks[0].size) > _MOST_CALLS:
            raise InputError(
                f"{genotypes.name} has more than {_MOST_CALLS:,} calls, the limit for a cross. Thin its markers."
            )
    if not blocks:
        raise InputError(f"{genotypes.name} holds no variant. Check that the file is whole.")
    values = np.concatenate(blocks)
    names, chromosomes, positions = (
        np.concatenate([getattr(part, name) for part in variants]) for name in ("id", "chromosome", "position")
    )
    names = np.where(names == ".", chromosomes + ":" + positions, names)
    features = np.array(checked_features(list(names), genotypes.name), object)
    annotations = {"chromosome": chromosomes, "position": positions}
    return Matrix(
        genotypes.name,
        genotypes.format,
        features,
        genotypes.samples,
        lambda rows: values[rows].astype(np.float32),
        annotations,
    )
