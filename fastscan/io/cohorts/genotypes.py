"""Opens the genotypes of a scan or a conversion."""

import re
from collections.abc import Collection, Sequence
from typing import Any

from fastscan.errors import InputError, examples
from fastscan.io.cohorts.chromosome_files import ChromosomeFiles
from fastscan.io.cohorts.matrices import matrix_of
from fastscan.io.contents.dosages import HeldGenotypes
from fastscan.io.contents.genotypes import Genotypes
from fastscan.io.formats import dataset
from fastscan.io.formats.registry import Recognised, recognise
from fastscan.io.settings import Counting
from fastscan.io.text.files import expand, is_path, name_of
from fastscan.io.text.settings import Reading
from fastscan.messages import log

_COMPANION = re.compile(r"\.(tbi|csi|bgi|bim|fam|pvar|pvar\.zst|psam|sample|map|tfam|legend|log|md5|info|info\.gz)$")


def genotypes_of(found: Recognised, counting: Counting, known: Collection[str] = ()) -> Genotypes:
    opened: Genotypes
    if found.holds == "genotypes":
        opened = found.read()
    elif found.format is dataset.FORMAT:
        opened = dataset.DatasetDosages(found.description)
    else:
        opened = HeldGenotypes.of_matrix(matrix_of(found, known))
    opened.count_as(counting)
    return opened


def open_genotypes(sources: Any, reading: Reading, counting: Counting, known: Collection[str] = ()) -> Genotypes:
    """One source, or a list of files and globs that make up one study."""
    parts = [
        genotypes_of(recognise(source, reading, ("genotypes", "matrix")), counting, known)
        for source in _files(sources if isinstance(sources, list) else [sources])
    ]
    for part in parts:
        if counting.field and not (part.has_calls if counting.field == "GT" else part.has_dosages):
            lacking = "hard calls" if counting.field == "GT" else "dosages"
            raise InputError(f"{part.name} has no {lacking}. Leave out --field.")
    opened = parts[0] if len(parts) == 1 else ChromosomeFiles(parts)
    soft = opened.has_dosages and counting.field != "GT"
    log.info(
        f"{opened.name}: {opened.format}, {len(opened.samples):,} samples; using "
        f"{'dosages (the hard call for a sample that has none)' if soft else 'hard calls'}."
    )
    return opened


def _files(sources: Sequence[Any]) -> list[Any]:
    """A glob's files come in the order of their numbers, chr2 before chr10, and without their companions."""
    files: list[Any] = []
    for source in sources:
        matches = expand([source])
        if not is_path(source) or matches == [source]:
            files += matches
            continue
        if passed := list(filter(_COMPANION.search, matches)):
            log.info(f"{source}: {len(passed):,} files hold no genotypes themselves: {examples(passed, 3)}.")
        if len(passed) == len(matches):
            raise InputError(f"{name_of(source)} matches no file of genotypes. Check the pattern.")
        own = (name for name in matches if name not in passed)
        files += sorted(own, key=lambda name: re.sub(r"\d+", lambda number: number[0].zfill(20), name))
    if not files:
        raise InputError("--genotypes is empty. Give a file.")
    return files
