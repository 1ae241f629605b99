"""The genotypes and the expression of a cross."""

import dataclasses
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastscan.errors import InputError, examples
from fastscan.io.cohorts.genotypes import genotypes_of
from fastscan.io.cohorts.matrices import matrix_of
from fastscan.io.cohorts.spellings import report_spellings, respelled
from fastscan.io.cohorts.variant_choice import failed_filters
from fastscan.io.contents.cross import Cross
from fastscan.io.contents.grid import Grid
from fastscan.io.contents.matrix import Matrix, checked_features
from fastscan.io.contents.variants import Variants
from fastscan.io.formats import plain_matrix
from fastscan.io.formats.registry import Recognised, recognise
from fastscan.io.meaning.cross_codes import as_classes
from fastscan.io.meaning.variant_marks import count_marks, report_marks
from fastscan.io.recognition.orientation import oriented
from fastscan.io.settings import Counting
from fastscan.io.text.codes import CodeReader
from fastscan.io.text.settings import Reading
from fastscan.io.text.tables import Table
from fastscan.messages import log

_MOST_CALLS = 10**9


class CrossInputs(NamedTuple):
    genotypes: Matrix
    expression: Matrix
    #: Reads the table of individuals in R/qtl's files, if an input has one.
    table: Callable[[], Table] | None
    #: Whether the classes count an allele, which may be either parent's.
    by_allele: bool
    #: Other names than the usual ones.
    sex_chromosomes: tuple[str, ...]


def read_cross(genotypes: Any, expression: Any, reading: Reading, codes: Sequence[str]) -> CrossInputs:
    """Genotype classes and expression. Each matrix's IDs settle which way round the other is."""
    content = recognise(expression, reading, ("matrix", "cross", "traits")).read()
    traits = content.phenotypes() if isinstance(content, Cross) else content
    if isinstance(traits, Grid):
        known = set() if traits.numbered else {*traits.rows, *traits.columns}
    else:
        known = set(traits.samples)
    found = recognise(genotypes, reading, ("matrix", "cross", "genotypes"))
    own = found.read() if found.holds == "cross" else None
    classes = as_classes(*own.genotypes(codes)) if own else _classes(found, codes, known)
    _describe(classes)
    traits = oriented(traits, set(classes.samples)) if isinstance(traits, Grid) else traits
    if traits.words:
        raise InputError(
            f"{traits.name} holds words, such as {max(traits.words, key=len)!r}. Give a matrix of expression."
        )
    log.info(f"{traits.name}: {len(traits.features):,} features by {len(traits.samples):,} samples ({traits.format}).")
    report_spellings(spellings := respelled(traits.samples, classes.samples), traits.name)
    traits = dataclasses.replace(traits, samples=np.array([spellings.get(own, own) for own in traits.samples], object))
    x_name = own.x_name if own else _numbered_x(classes)
    table = next((part.table for part in (content, own) if isinstance(part, Cross) and part.table), None)
    return CrossInputs(classes, traits, table, found.holds == "genotypes", (x_name,) if x_name else ())


def _numbered_x(classes: Matrix) -> str | None:
    """PLINK numbers the human X as 23, and goes up to 26. A species with more chromosomes has an autosome there."""
    names = set(classes.annotations.get("chromosome", ()))
    other_species = "X" in names or any(name.isdecimal() and int(name) > 26 for name in names)
    return "23" if classes.format.startswith("PLINK") and not other_species else None


def cross_genotypes(found: Recognised, codes: Sequence[str], known: Collection[str] = ()) -> Matrix:
    matrix = as_classes(*found.read().genotypes(codes)) if found.holds == "cross" else _classes(found, codes, known)
    _describe(matrix)
    return matrix


def _classes(found: Recognised, codes: Sequence[str], known: Collection[str]) -> Matrix:
    reader = CodeReader(codes)
    if found.holds == "genotypes":
        return as_classes(_hard_calls(found), reader, ("0", "1", "2"))
    if found.format is plain_matrix.FORMAT:
        return as_classes(oriented(plain_matrix.read(found.description, reader), known), reader, codes)
    return as_classes(matrix_of(found, known), reader, codes)


def _describe(matrix: Matrix) -> None:
    log.info(f"{matrix.name}: {len(matrix.features):,} markers by {len(matrix.samples):,} samples ({matrix.format}).")


def _hard_calls(found: Recognised) -> Matrix:
    genotypes = genotypes_of(found, Counting("GT"))
    if not genotypes.has_calls:
        log.info(f"{genotypes.name} has no hard calls, so its dosages are rounded.")
    variants, blocks = [], []
    promised = genotypes.site_count() * len(genotypes.samples) * genotypes.counted
    for chunk in genotypes.chunks():
        block = chunk.block("GT" if genotypes.has_calls else None, 2, genotypes.name)
        variants.append(block.variants)
        blocks.append(np.rint(block.dosages(len(genotypes.samples))).astype(np.float16))
        if max(promised, len(blocks) * blocks[0].size) > _MOST_CALLS:
            raise InputError(
                f"{genotypes.name} has more than {_MOST_CALLS:,} calls, the limit for a cross. Thin its markers."
            )
    if not blocks:
        raise InputError(f"{genotypes.name} holds no variant. Check that the file is whole.")
    values, labels = np.concatenate(blocks), Variants.joined(variants)
    report_marks(count_marks(labels), genotypes.name)
    if (failed := failed_filters(labels, ())).any():
        log.warning(
            f"{genotypes.name}: {failed.sum():,} markers failed their FILTER ({examples(set(labels.filter[failed]))}), "
            "and are kept. `bcftools view -f PASS` leaves them out."
        )
    chromosomes, positions, names, other, effect = labels.labels()
    names = np.where(names == ".", chromosomes + ":" + positions, names)
    features = np.array(checked_features(list(names), genotypes.name), object)
    annotations = {"chromosome": chromosomes, "position": positions} if set(positions) != {"0"} else {}
    return Matrix(
        genotypes.name,
        genotypes.format,
        features,
        genotypes.samples,
        lambda rows: values[rows].astype(np.float32),
        annotations,
        alleles=np.column_stack([other, effect]),
    )
