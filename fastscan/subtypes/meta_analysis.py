"""Meta-analysis of scans: each variant's scores and their information add up over the studies."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from fastscan.engine.entry import command
from fastscan.engine.result import Findings
from fastscan.engine.run import Run
from fastscan.engine.scan import Scan, TileResult
from fastscan.engine.top_hits import Ranking
from fastscan.errors import InputError
from fastscan.io.contents.genotypes import Variants
from fastscan.io.meaning.positions import chromosome_number, genome_order
from fastscan.io.text import bgzf
from fastscan.io.text.files import expand
from fastscan.messages import log
from fastscan.subtypes import statistics, summary, table
from fastscan.subtypes.options import MetaOptions
from fastscan.subtypes.pooling import Matched, Pool
from fastscan.subtypes.score_files import ScoreFile
from fastscan.subtypes.statistics import LOW_COUNT

HIT = np.dtype([("score", "f8"), ("tile", "i8"), ("line", "i8"), ("place", "f8"), ("row", statistics.ROW)])
_SHARED = {
    "markers": "--markers",
    "levels": "marker coding",
    "columns": "--design",
    "fixed": "--test or --fixed",
    "case_only": "having controls",
}
_WINDOW_VARIANTS = 100_000


class MetaScan(Scan):
    """A tile is a window of one chromosome, with the blocks of each study that reach into it."""

    unit, tile_bytes = "study variants", 300_000_000

    def __init__(self, files: list[ScoreFile], options: MetaOptions) -> None:
        self._files, self.pool = files, Pool(files, options.calibration, options.min_mac)
        self.ranking = Ranking(
            HIT, ("tile", "line"), options.top, least=-math.log(options.max_p) if options.max_p else -np.inf
        )
        description = files[0].description
        self.df = statistics.degrees_of_freedom(len(description["columns"]), description["fixed"])
        self.mixed = description["fixed"] is not None
        self._windows = _windows(files)
        self._edges = np.cumsum([0, *(size for *_, size in self._windows)]) / sum(size for *_, size in self._windows)

    def tiles(self) -> Iterator[tuple[int, int]]:
        return ((number, size) for number, (*_, size) in enumerate(self._windows))

    def run_tile(self, tile: int, floor: float) -> TileResult:
        variants, matched, counts = self.matched(tile)
        rows = self.pool.tests(matched)
        places = self._edges[tile] + np.diff(self._edges)[tile] * np.arange(len(rows)) / len(rows)
        lines = np.flatnonzero((rows["status"] <= LOW_COUNT) & (-rows["p_value"] >= floor))
        hits = np.zeros(len(lines), HIT)
        hits["score"], hits["tile"], hits["line"] = -rows["p_value"][lines], tile, lines
        hits["place"], hits["row"] = places[lines], rows[lines]
        text = (b"" if tile else table.header_line(self.mixed)) + table.variant_lines(
            variants, rows, self.df, self.mixed, table.EXACT_DIGITS
        )
        closing = bgzf.END if tile == len(self._windows) - 1 else b""
        counts |= summary.tile_counts(rows, variants.chromosome, places)
        return TileResult(self.ranking.best(hits), counts, {table.VARIANTS_FILE: bgzf.compress(text) + closing})

    def matched(self, tile: int) -> tuple[Variants, Matched, dict[str, Any]]:
        """The window's variants, the studies' records of them, and counts for the log."""
        variants, records, study = self._gathered(tile)
        slot, first, flipped, repeated = _aligned(variants, study)
        matched = Matched(records, study, slot, flipped, len(first)).among(~repeated)
        heads, studies = variants.take(first), matched.studies()
        clashes = np.count_nonzero(pd.Index(_places(heads)).duplicated() & (studies < len(self._files)))
        indels = sum(len(a) != len(b) for a, b in zip(variants.effect[flipped], variants.other[flipped], strict=True))
        ambiguous = np.isin(variants.effect + variants.other, ("AT", "TA", "CG", "GC"))
        counts = {
            "flipped": int(flipped.sum()),
            "ambiguous": int((flipped & ambiguous).sum()),
            "indels": indels,
            "repeated": int(repeated.sum()),
            "clashes": int(clashes),
            "partial": int((np.bincount(matched.slot) < len(self._files)).sum()),
        }
        return heads, matched, counts

    def _gathered(self, tile: int) -> tuple[Variants, np.ndarray, np.ndarray]:
        chromosome, low, high, blocks, _ = self._windows[tile]
        found = []
        for study, offset in blocks:
            variants, records, _ = self._files[study].block_at(offset)
            positions = variants.position.astype(float)
            inside = (_numbers(variants.chromosome) == chromosome) & (positions >= low) & (positions < high)
            found.append((*variants.take(inside), records[inside], np.full(inside.sum(), study)))
        *fields, records, studies = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(Variants(*fields).position.astype(float), kind="stable")
        return Variants(*fields).take(order), records[order], studies[order]


@command("subtypes meta", MetaOptions)
def meta(options: MetaOptions, run: Run) -> Findings:
    """Combine scans that were run with --scores. Alleles are aligned; a study without a variant adds nothing."""
    with run.timed("read"):
        files = [ScoreFile(folder) for folder in expand(options.studies)]
        _check_alike(files)
        main = MetaScan(files, options)
    (tally,) = run.scan(main)
    with run.timed("follow_up"):
        hits, counts = run.top(tally.hits), tally.counts
        log.info(
            f"{counts['flipped']:,} study variants had their alleles swapped; {counts['partial']:,} variants are "
            f"absent from some study."
        )
        for name, text in (
            (
                "ambiguous",
                "swapped variants are A/T or C/G. They are right only if all studies report the same strand.",
            ),
            (
                "clashes",
                "variants share a position (or, without one, an ID) with one of other alleles, and are kept apart. "
                "Check the studies' strands.",
            ),
            (
                "indels",
                "swapped variants are indels. They are right only if no insertion met a deletion at its position.",
            ),
            ("repeated", "variants occur twice in one study, and only the first counts."),
        ):
            if counts.get(name):
                log.warning(f"{counts[name]:,} {text}")
        variants, effects = _follow_up(main, hits)
        record, details = summary.summarise(counts, main.df)
        details["manhattan"]["hit_places"] = hits["place"].round(5)
        summary.warn_of_doubtful_hits(hits["row"], main.pool.limits, calibrated=main.pool.calibrated)
        record |= {"calibration": "retrospective" if main.pool.calibrated else "none"}
        record |= {"min_mac": main.pool.limits.min_mac}
        record |= {"related_pairs": sum(file.record.get("related_pairs") or 0 for file in files) or None}
        record |= {name: sum(file.record[name] for file in files) for name in ("cases", "controls")}
        record |= {name: files[0].record[name] for name in ("design", "fixed")}
        record |= {"studies": len(files), "samples": {"used": record["cases"] + record["controls"], "dropped": {}}}
        return Findings(table.hit_table(variants, hits["row"], main.df, main.mixed, effects), record, details)


def _follow_up(main: MetaScan, hits: np.ndarray) -> tuple[Variants, pd.DataFrame]:
    labels, effects = [], []
    for tile in np.unique(hits["tile"]) if len(hits) else [0]:
        own, (variants, matched, _) = np.flatnonzero(hits["tile"] == tile), main.matched(tile)
        labels.append((own, variants.take(hits["line"][own])))
        effects.append(main.pool.effects(matched.take(hits["line"][own])).set_axis(own))
    return Variants.gathered(len(hits), labels), pd.concat(effects).sort_index()


def _check_alike(files: list[ScoreFile]) -> None:
    for index, file in enumerate(files):
        for key, what in _SHARED.items():
            own, first = file.description[key], files[0].description[key]
            if str(own).casefold() != str(first).casefold():
                raise InputError(
                    f"{file.path.parent} and {files[0].path.parent} differ in {what} ({own} against {first}). Scan "
                    f"all studies alike."
                )
        if any(earlier.record["fingerprint"] == file.record["fingerprint"] for earlier in files[:index]):
            raise InputError(f"{file.path.parent} is the same scan as an earlier one. Give each study once.")


def _numbers(chromosomes: np.ndarray) -> np.ndarray:
    codes, names = pd.factorize(chromosomes)
    return np.array([chromosome_number(name) for name in names], object)[codes]


def _windows(files: list[ScoreFile]) -> list[tuple[str, float, float, list[tuple[int, int]], int]]:
    """(chromosome, from, to, blocks as (study, offset), size), in genome order."""
    pieces: dict[str, list[tuple[int, int, float, float, int]]] = {}
    for study, file in enumerate(files):
        for offset, variants, _ in file.blocks():
            numbers, positions = _numbers(variants.chromosome), variants.position.astype(float)
            for chromosome in dict.fromkeys(numbers):
                own = positions[numbers == chromosome]
                pieces.setdefault(chromosome, []).append((study, offset, own.min(), own.max(), len(own)))
    names, windows = np.array(list(pieces), object), []
    for chromosome in names[genome_order(names, np.zeros(len(names)))]:
        _, _, lows, highs, sizes = np.array(sorted(pieces[chromosome], key=lambda piece: piece[2])).T
        starts = np.unique(lows[np.unique((np.cumsum(sizes) - sizes) // _WINDOW_VARIANTS, return_index=True)[1]])
        for low, high in zip(starts, [*starts[1:], highs.max() + 1], strict=True):
            blocks = [
                (study, offset) for study, offset, first, last, _ in pieces[chromosome] if first < high and last >= low
            ]
            windows.append((chromosome, low, high, blocks, int(sizes[(lows >= low) & (lows < high)].sum())))
    return windows


def _places(variants: Variants) -> np.ndarray:
    return np.where(variants.position == "0", "ID " + variants.id, variants.position)


def _aligned(variants: Variants, study: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each record's variant, each variant's first record, and which records have swapped alleles or repeat one.

    Variants meet by position and alleles; those without a position, by ID and alleles.
    """
    effect, other = (
        np.array([allele.upper() for allele in alleles], object) for alleles in (variants.effect, variants.other)
    )
    slot = pd.factorize(_places(variants) + " " + np.minimum(effect, other) + " " + np.maximum(effect, other))[0]
    first = np.unique(slot, return_index=True)[1]
    return (
        slot,
        first,
        effect != effect[first][slot],
        pd.DataFrame({"slot": slot, "study": study}).duplicated().to_numpy(),
    )
