"""The genotypes and expression of a cross, by whichever reader suits each."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from fastscan.errors import InputError
from fastscan.io import rqtl
from fastscan.io.containers import is_container
from fastscan.io.cross_codes import CodeReader, as_classes
from fastscan.io.files import is_path
from fastscan.io.genotypes.blocks import Genotypes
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
    traits, known = _surveyed(expression, options)
    genotypes = read_cross_genotypes(options.genotypes, options, options.codes, known)
    return genotypes, traits or read_matrix(expression, options, set(genotypes.samples))


def is_cross_file(source: Any, options: FileOptions) -> bool:
    return _is_text(source) and bool(rqtl.control_file(source) or rqtl.layout_of(Rows(source, options)))


def read_cross_genotypes(
    source: Any, options: FileOptions, codes: Sequence[str], known: Collection[str] = ()
) -> Matrix:
    reader = CodeReader(codes)
    if is_genotype_file(source):
        matrix = as_classes(_hard_calls(source), reader, ("0", "1", "2"))
    elif is_numeric(source) or is_container(source):
        return as_classes(read_matrix(source, options, known), reader, codes)
    elif control := rqtl.control_file(source):
        matrix = rqtl.Control(control, options).genotypes()
    elif layout := rqtl.layout_of(rows := Rows(source, options)):
        matrix = rqtl.read_rqtl(rows, layout, options, codes)[0]
    else:
        matrix = as_classes(read_plain_matrix(rows, options, known, cells=reader), reader, codes)
    log.info(f"{matrix.name}: {len(matrix.features):,} markers by {len(matrix.samples):,} samples ({matrix.format}).")
    return matrix


def _is_text(source: Any) -> bool:
    return is_path(source) and not is_container(source) and not is_genotype_file(source) and ".m2" not in str(source)


def _surveyed(source: Any, options: CrossOptions) -> tuple[Matrix | None, set[str]]:
    """The expression, if R/qtl's files say where its samples are, and names that the samples are among."""
    if isinstance(source, np.ndarray) or (is_container(source) and "::" in str(source)):
        return None, set()
    if is_container(source):
        return None, set(read_matrix(source, options).samples)
    if is_numeric(source):
        return None, {str(label) for axis in with_labels(source).axes for label in axis}
    text = _is_text(source)
    if text and (control := rqtl.control_file(source)):
        traits = rqtl.Control(control, options).phenotypes()
        return traits, set(traits.samples)
    rows = Rows(source, options)
    header = rows.header
    if text and (layout := rqtl.layout_of(rows)):
        table = rqtl.read_rqtl(rows, layout, options, options.codes)[1]
    elif text and (find_column(header[1:], "id") or (header[0].lower() == "id" and find_column(header, "sex", "pgm"))):
        table = rqtl.read_phenotypes(rows, options)
    else:
        # Only the names are kept: a large matrix would not fit in memory as text.
        names = [cells[0].strip() for _, cells in rows]
        if not (text and find_column(names, "id")):
            return None, {*header[1:], *names}
        table = rqtl.read_phenotypes(Rows(source, options), options)
    traits = rqtl.phenotype_matrix(table)
    return traits, set(traits.samples)


def _hard_calls(source: Any) -> Matrix:
    genotypes = open_source(source, GenotypeOptions(field="GT"))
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
