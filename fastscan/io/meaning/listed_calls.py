"""Lists of alterations, and matrices of words for them, as matrices of mutations and of copy number."""

import dataclasses
import math
import re
from collections import Counter
from collections.abc import Callable

import numpy as np
from scipy import sparse

from fastscan.errors import InputError, examples
from fastscan.io.contents.events import Events, Mark
from fastscan.io.contents.matrix import Matrix, checked_features
from fastscan.io.meaning.variant_classes import Counted, Verdict, judged, tabulated
from fastscan.io.recognition import terms
from fastscan.io.text.values import NumberReader, folded, is_missing, looks_like_number
from fastscan.messages import log

_PASSED = {"pass", "passed", "keep", "accept", "true", "ok"}
#: cBioPortal does not load these either.
_NO_MUTATION = {"status": {"wildtype", "loh", "uncalled", "none"}, "validation": {"invalid", "wildtype"}}
_NO_GENE = {"unknown", "none", "intergenic", "igr", "0", "unassigned"}
_COPIES = re.compile("value|alteration|cna?|cnv|scna|cnstatus|copynumber|gistic")


def matrices_of_events(events: Events, counted: Counted) -> list[Matrix]:
    """Mutations as 0/1, copy number as its values, or one of each."""
    genes, samples, numbers = np.frombuffer(events.triples, np.int32).reshape(-1, 3).T
    named = np.array([not (is_missing(name) or name.casefold() in _NO_GENE) for name in events.genes], bool)[genes]
    marks = list(events.marks)
    counts = np.bincount(numbers[named], minlength=len(marks))
    accepted = _accepted(events, dict(zip(marks, counts.tolist(), strict=True)), counted)
    mutations, levels = _amounts(events, marks, counts * accepted, counted)
    lost = np.count_nonzero(~named if mutations is None else ~named & (mutations[numbers] != 0))
    if not named.all():
        (log.warning if 20 * lost > len(named) else log.info)(
            f"{events.name}: {(~named).sum():,} of {len(named):,} rows name no gene, and are left out."
        )
    kept = named & accepted[numbers]
    genes, samples, numbers = genes[kept], samples[kept], numbers[kept]
    matrices = []
    if mutations is not None:
        # A gene without a mutation that counts gets no row, unless the file says outright that it is unaltered.
        shown = (mutations[numbers] != 0) | ("value" in events.columns and "kind" not in events.columns)
        order = np.flatnonzero(shown)[np.argsort(np.nan_to_num(mutations[numbers[shown]], nan=0.5), kind="stable")]
        matrix = _matrix(events, genes[order], samples[order], mutations[numbers[order]], warn=False)
        matrices.append(dataclasses.replace(matrix, listed=True, scale="calls"))
    if levels is not None:
        worded = "kind" in events.columns
        shown = (levels[numbers] != 0) | (not worded)
        matrix = _matrix(events, genes[shown], samples[shown], levels[numbers[shown]], warn=True)
        matrices.append(
            dataclasses.replace(matrix, format="long copy number", listed=worded, scale="gistic" if worded else None)
        )
        pairs = len(np.unique(genes.astype(np.int64) * len(events.samples) + samples))
        if not worded and (gaps := len(matrix.features) * len(matrix.samples) - pairs):
            log.warning(f"{events.name}: {gaps:,} pairs of gene and sample have no row, and count as 0 (not as NA).")
    return matrices


def _accepted(events: Events, counts: dict[Mark, int], counted: Counted) -> np.ndarray:
    """For each mark, whether the caller and the file's own checks let it stand."""
    allowed = _PASSED | set(map(terms.squeezed, counted.filters))

    def tally(field: str, chosen: Callable[[str], bool]) -> Counter[str]:
        found: Counter[str] = Counter()
        for mark, count in counts.items():
            if (cell := getattr(mark, field)) is not None and chosen(cell):
                found[cell] += count
        return found

    def fails(cell: str) -> bool:
        return not is_missing(cell) and not allowed.issuperset(map(terms.squeezed, terms.parts_of(cell)))

    rejected = {"filter": tally("filter", fails)}
    for field, words in _NO_MUTATION.items():
        own = {cell: n for cell, n in tally(field, bool).items() if terms.squeezed(cell) in words}
        # Python writes None for any missing value, so it is a verdict only beside others.
        rejected[field] = Counter(own if len(tally(field, bool)) > 1 else {c: n for c, n in own.items() if c != "None"})
    for field, found in rejected.items():
        if found.total():
            log.warning(
                f"{events.name}: {found.total():,} of {sum(counts.values()):,} rows are left out for their "
                f"{events.columns[field]}: {tabulated(found)}."
                + " --filters names further values to accept."
                * (field == "filter")
            )
    somatic = {"somatic", "valid", *_NO_MUTATION["status"]}
    if (odd := tally("status", lambda cell: not is_missing(cell) and terms.squeezed(cell) not in somatic)).total():
        log.warning(
            f"{events.name}: rows whose {events.columns['status']} is {tabulated(odd)} count as mutations. Remove them "
            "to count somatic ones only."
        )
    if (flagged := tally("flags", fails)).total():
        log.info(
            f"{events.name}: rows with a {events.columns['flags']} are kept, as GDC keeps them: {tabulated(flagged)}."
        )
    return np.array(
        [not any(getattr(mark, field) in found for field, found in rejected.items()) for mark in counts], bool
    )


def _amounts(
    events: Events, marks: list[Mark], counts: np.ndarray, counted: Counted
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """For each mark its mutation and its copy number, or None for what the file does not hold."""
    column, labels = events.columns.get("value"), Counter[str]()
    values = np.ones(len(marks)) if column is None else _values(events, column)
    for mark, count in zip(marks, counts.tolist(), strict=True):
        if mark.kind is not None and count:
            labels[mark.kind] += count
    if column and not labels and ((values < 0).any() or _COPIES.fullmatch(folded(column))):
        return None, values
    present = np.where(np.isnan(values), np.nan, values != 0)
    if column:
        log.info(f"{events.name}: {counts[values == 0].sum():,} rows do not count, as their {column} is 0 or false.")
    if not labels:
        if marks and marks[0].kind is None and "genes" in events.columns:
            log.info(f"{events.name} has no column of variant classes, so every row counts, silent or not.")
        if counted.classes and counts.any():
            log.warning(f"{events.name} has no column of variant classes, so --classes does not apply to it.")
        return present, None
    verdicts = judged(labels, events.name, events.columns.get("kind", ""), counted.classes)
    mutations, levels = np.array([verdicts.of.get(str(mark.kind), Verdict(0, 0)) for mark in marks], float).T
    return mutations * present if verdicts.mutations else None, levels * present if verdicts.copy_number else None


def _values(events: Events, column: str) -> np.ndarray:
    numbers, values = NumberReader(events.decimal), []
    answers = dict.fromkeys(("yes", "y"), 1.0) | dict.fromkeys(("no", "n"), 0.0)
    for mark, (_, line) in events.marks.items():
        cell = str(mark.value)
        try:
            values.append(answers[cell.casefold()] if cell.casefold() in answers else numbers[cell])
        except KeyError:
            raise InputError(
                f"{events.name}, line {line}, column {column}: {cell[:60]!r} is not a number. Write NA."
            ) from None
    numbers.check(events.name)
    return np.array(values)


def _matrix(events: Events, genes: np.ndarray, samples: np.ndarray, amounts: np.ndarray, *, warn: bool) -> Matrix:
    """Of several events in one cell the last counts. Genes are in order of name, so the rows' order changes nothing."""
    every, columns = np.array(list(events.genes), object), np.array(list(events.samples), object)
    names = sorted(every[np.unique(genes)])
    row_of = np.zeros(len(every), np.int64)
    row_of[[events.genes[name] for name in names]] = np.arange(len(names))
    cells = row_of[genes] * len(columns) + samples
    distinct, last, places = np.unique(cells[::-1], return_index=True, return_inverse=True)
    final = amounts[::-1][last].astype(np.float32)
    differ = ~np.isclose(final[places], amounts[::-1], equal_nan=True)[::-1]
    if warn and differ.any():
        log.warning(
            f"{events.name}: {differ.sum():,} rows repeat a gene and sample with another value, and the last counts: "
            f"{examples(map('{} in {}'.format, every[genes[differ]], columns[samples[differ]]))}."
        )
    values = sparse.csr_array((final, np.divmod(distinct, max(len(columns), 1))), (len(names), len(columns)))
    small = bool((np.isin(final, np.arange(-127, 128)) | np.isnan(final)).all())
    features = np.array(checked_features(names, events.name), object)
    return Matrix(
        events.name, events.format, features, columns, lambda rows: values[rows].toarray(), listed=True, small=small
    )


def matrices_of_words(matrix: Matrix, counted: Counted) -> list[Matrix]:
    """The same from an oncoprint's matrix, where a cell names its alterations and an empty one has none."""
    words = matrix.words or []
    counts = sum(np.bincount(matrix.take(rows).astype(int).ravel(), minlength=len(words)) for rows in matrix.blocks())
    plain = {word: float(word.replace(",", ".")) for word in words if looks_like_number(word)} | {
        "": 0.0,
        "-": 0.0,
        ".": 0.0,
    }
    gaps = [word for word in words if is_missing(word) and word not in plain and not terms.is_term(word)]
    labels: Counter[str] = Counter()
    for word, count in zip(words, np.asarray(counts).tolist(), strict=True):
        if word not in gaps and plain.get(word) != 0:
            labels["mutated" if plain.get(word) == 1 else word] += count
    verdicts = judged(labels, matrix.name, "", counted.classes)
    unaltered = any(plain.get(word) == 0 or terms.class_of(word) == "unaltered" for word in words)
    if gaps and not unaltered:
        log.warning(f"{matrix.name} has no mark for an unaltered gene, so {' and '.join(gaps)} is taken as that mark.")
    blank = Verdict(*(math.nan if unaltered else 0,) * 2)
    table = [
        blank if word in gaps else verdicts.of.get("mutated" if plain.get(word) == 1 else word, Verdict(0, 0))
        for word in words
    ]

    def part(amounts: np.ndarray, scale: str) -> Matrix:
        return dataclasses.replace(
            matrix, take=lambda rows: amounts[matrix.take(rows).astype(int)], words=None, small=True, scale=scale
        )

    mutations, levels = np.array(table, np.float32).T
    return [part(mutations, "calls")] * verdicts.mutations + [part(levels, "gistic")] * verdicts.copy_number
