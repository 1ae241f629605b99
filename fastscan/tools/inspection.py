"""`fastscan inspect`."""

from collections import Counter
from typing import Any

import numpy as np

from fastscan.engine.entry import takes
from fastscan.errors import InputError, examples
from fastscan.io import tcga
from fastscan.io.cbioportal import is_study, read_sample_table, read_study_alterations
from fastscan.io.containers import is_container
from fastscan.io.crosses import is_cross_file, read_cross_genotypes
from fastscan.io.event_lists import is_event_list
from fastscan.io.files import is_path, name_of
from fastscan.io.genotypes.blocks import Genotypes
from fastscan.io.genotypes.formats import genotype_options, is_genotype_file, open_source
from fastscan.io.matrices import read_matrix
from fastscan.io.matrix import Matrix
from fastscan.io.plain_matrix import ANNOTATIONS, is_numeric
from fastscan.io.rows import Rows
from fastscan.io.samples import id_candidates
from fastscan.io.survival_columns import likely_pairs
from fastscan.io.tables import Table, table_of
from fastscan.io.values import folded, is_missing, looks_like_number
from fastscan.messages import journal
from fastscan.tools.options import InspectOptions

_MOST_CODES = 12
_CLASSES = ("first homozygote", "heterozygote", "second homozygote", "not the second", "not the first")


@takes(InspectOptions)
def inspect(options: InspectOptions) -> dict[str, Any]:
    """What fastscan makes of a file, folder or store: its format, shape, orientation, codes and missing values."""
    source = options.file
    with journal(quiet=options.quiet, verbose=options.verbose):
        return {"file": name_of(source), **_facts(source, options)}


def _facts(source: Any, options: InspectOptions) -> dict[str, Any]:
    if is_study(source):
        return _study_facts(source, options)
    if is_genotype_file(source):
        return _genotype_facts(source, options)
    if is_cross_file(source, options):
        return _matrix_facts(read_cross_genotypes(source, options, ()), _CLASSES)
    if is_numeric(source) or is_container(source) or (is_path(source) and ".m2" in name_of(source)):
        return _matrix_facts(read_matrix(source, options))
    rows = Rows(source, options)
    if is_event_list(rows.header):
        return _matrix_facts(read_matrix(source, options))
    cells = [
        cell
        for name, cell in zip(rows.header[1:], rows.first[1:], strict=False)
        if folded(name) not in ANNOTATIONS and not is_missing(cell)
    ]
    numeric = all(map(looks_like_number, cells))
    if len(rows.header) > 200 or (numeric and len(rows.header) > 20):
        return (
            _matrix_facts(read_matrix(source, options))
            if numeric
            else _matrix_facts(read_cross_genotypes(source, options, ()), _CLASSES)
        )
    table = table_of(rows, options)
    facts = {"format": f"table, {rows.format}"} | _table_facts(table)
    if numeric and not likely_pairs(table) and len(set(table.cells[:, 0])) * 2 > len(table):
        try:
            as_table = {f"as a table of samples, {name}": fact for name, fact in _table_facts(table).items()}
            return _matrix_facts(read_matrix(source, options)) | as_table
        except InputError as error:
            facts["as a matrix"] = str(error)
    return facts


def _study_facts(source: Any, options: InspectOptions) -> dict[str, Any]:
    facts = {"format": "cBioPortal study"} | _table_facts(read_sample_table(source, options))
    try:
        matrices = read_study_alterations(source, options, None)
    except InputError as error:
        return facts | {"alterations": str(error)}
    for matrix in matrices:
        facts |= {
            f"{'mutations' if matrix.listed else 'copy number'} {name}": value
            for name, value in _matrix_facts(matrix).items()
        }
    return facts


def _genotype_facts(source: Any, options: InspectOptions) -> dict[str, Any]:
    genotypes = open_source(source, genotype_options(options))
    first = next(genotypes.chunks(), None)
    facts = {
        "format": genotypes.format,
        "samples": len(genotypes.samples),
        "sample IDs": examples(genotypes.samples, 3),
        "sites": genotypes.sites if isinstance(genotypes, Genotypes) else "not counted, as the format has no index",
        "fields": ", ".join(["hard calls"] * genotypes.has_calls + ["dosages"] * genotypes.has_dosages),
    }
    if first is not None:
        variants, missing = first.variants, np.isnan(first.block(None, 2).dosages(len(genotypes.samples))).mean()
        facts["first variants"] = examples(map("{}:{} {} {}>{}".format, *(field[:3] for field in variants[2:])))
        facts["missing"] = f"{missing:.2%} of the calls of the first {len(variants.id):,} variants"
    return facts


def _matrix_facts(matrix: Matrix, meanings: tuple[str, ...] = ()) -> dict[str, Any]:
    codes: Counter[float] = Counter()
    missing, low, high = 0, np.inf, -np.inf
    for rows in matrix.blocks():
        values = matrix.take(rows)
        known = values[~np.isnan(values)]
        missing, low, high = missing + values.size - known.size, known.min(initial=low), known.max(initial=high)
        if len(codes) <= _MOST_CODES:
            codes.update(dict(zip(*np.unique(known, return_counts=True), strict=True)))
    listed = ", ".join(
        f"{meanings[int(code)] if meanings else format(code, 'g')} ({count:,})"
        for code, count in sorted(codes.items())[:_MOST_CODES]
    )
    facts = {
        "format": matrix.format,
        "features": len(matrix.features),
        "feature names": examples(matrix.features, 3),
        "samples": len(matrix.samples),
        "sample IDs": _described_ids(matrix.samples),
        "values": listed if len(codes) <= _MOST_CODES else f"numbers from {low:g} to {high:g}",
        "missing": missing,
    }
    return facts | ({"annotations": ", ".join(matrix.annotations)} if matrix.annotations else {})


def _table_facts(table: Table) -> dict[str, Any]:
    column, ids = next(iter(id_candidates(table, None).items()))
    facts: dict[str, Any] = {
        "rows": len(table),
        "columns": len(table.header),
        "likely ID column": column,
        "sample IDs": _described_ids(ids),
    }
    if pairs := likely_pairs(table):
        facts["likely time and event columns"] = "; ".join(f"{time} and {event}" for time, event, _ in pairs)
    for name in table.header:
        known = table.text(name)[~table.missing(name)]
        counts = Counter(known)
        kind = "numbers" if all(map(looks_like_number, counts)) else f"text, such as {examples(counts, 2)}"
        codes = ", ".join(f"{code} ({count:,})" for code, count in sorted(counts.items())) if len(counts) <= 6 else kind
        facts[f"column {name}"] = f"{codes or 'empty'}; {len(table) - len(known):,} missing"
    return facts


def _described_ids(ids: np.ndarray) -> str:
    if not tcga.are_barcodes(list(ids)):
        return examples(ids, 3)
    patients, normals = len(set(map(tcga.patient_of, ids))), sum(map(tcga.is_normal, ids))
    return f"TCGA barcodes of {patients:,} patients, with {normals:,} normals: {examples(ids, 2)}"
