"""The genotypes and expression of a cross, by whichever reader suits each."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from fastscan.errors import InputError
from fastscan.io import rqtl
from fastscan.io.containers import is_container
from fastscan.io.cross_codes import CodeReader, as_classes
from fastscan.io.files import is_path
from fastscan.io.genotypes.formats import is_genotype_file, open_source
from fastscan.io.matrices import read_matrix
from fastscan.io.matrix import Matrix, checked_features
from fastscan.io.options import CrossOptions, FileOptions, GenotypeOptions
from fastscan.io.plain_matrix import is_numeric, read_plain_matrix, with_labels
from fastscan.io.rows import Rows
from fastscan.io.tables import find_column
from fastscan.messages import log

_MOST_CALLS = 10**9


def read_cross(options: CrossOptions, expression: Any) -> tuple[Matrix, Matrix]:
    """Genotype classes and expression. Each matrix's IDs settle which way round the other is."""
    traits = _named_by_format(expression, options)
    known = set(traits.samples) if traits else _labels(expression, options)
    genotypes = read_cross_genotypes(options.genotypes, options, options.codes, known)
    return genotypes, traits or read_matrix(expression, options, set(genotypes.samples))


def is_cross_file(source: Any, options: FileOptions) -> bool:
    return _is_text(source) and bool(rqtl.control_file(source) or rqtl.layout_of(source, options))


def read_cross_genotypes(
    source: Any, options: FileOptions, codes: Sequence[str], known: Collection[str] = ()
) -> Matrix:
    reader = CodeReader()
    if is_genotype_file(source):
        matrix = as_classes(_hard_calls(source), reader, ("0", "1", "2"))
    elif is_numeric(source) or is_container(source):
        return as_classes(read_matrix(source, options, known), reader, codes)
    elif control := rqtl.control_file(source):
        matrix = rqtl.Control(control, options).genotypes()
    elif layout := rqtl.layout_of(source, options):
        matrix = rqtl.read_rqtl(source, layout, options, codes)[0]
    else:
        matrix = as_classes(read_plain_matrix(Rows(source, options), options, known, cells=reader), reader, codes)
    log.info(f"{matrix.name}: {len(matrix.features):,} markers by {len(matrix.samples):,} samples ({matrix.format}).")
    return matrix


def _is_text(source: Any) -> bool:
    return is_path(source) and not is_container(source) and not is_genotype_file(source) and ".m2" not in str(source)


def _named_by_format(source: Any, options: FileOptions) -> Matrix | None:
    """Expression from R/qtl's files, which say where the samples are."""
    if not _is_text(source):
        return None
    if control := rqtl.control_file(source):
        return rqtl.Control(control, options).phenotypes()
    if layout := rqtl.layout_of(source, options):
        return rqtl.phenotype_matrix(rqtl.read_rqtl(source, layout, options, ())[1])
    rows = Rows(source, options)
    header = rows.header
    if (
        find_column(header[1:], "id")
        or find_column([cells[0].strip() for _, cells in rows], "id")
        or (header[0].lower() == "id" and find_column(header, "sex", "pgm"))
    ):
        return rqtl.phenotype_matrix(rqtl.read_phenotypes(source, options))
    return None


def _labels(source: Any, options: FileOptions) -> set[str]:
    """Row and column names together: the samples are among them."""
    if isinstance(source, np.ndarray) or (is_container(source) and "::" in str(source)):
        return set()
    if is_container(source):
        return set(read_matrix(source, options).samples)
    if is_numeric(source):
        return {str(label) for axis in with_labels(source).axes for label in axis}
    rows = Rows(source, options)
    return {*rows.header[1:], *(cells[0].strip() for _, cells in rows)}


def _hard_calls(source: Any) -> Matrix:
    genotypes = open_source(source, GenotypeOptions(field="GT"))
    variants, blocks = [], []
    for chunk in genotypes.chunks():
        variants.append(chunk.variants)
        blocks.append(np.rint(chunk.block("GT", 2).dosages(len(genotypes.samples))).astype(np.float16))
        if len(blocks) * blocks[0].size > _MOST_CALLS:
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
