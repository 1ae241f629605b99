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
from fastscan.io import bgzf
from fastscan.io.files import expand
from fastscan.io.genotypes.blocks import Variants
from fastscan.io.positions import chromosome_number, genome_order
from fastscan.messages import log
from fastscan.subtypes import statistics, summary, table
from fastscan.subtypes.options import MetaOptions
from fastscan.subtypes.score_files import ScoreFile, scores_of
from fastscan.subtypes.statistics import LOW_COUNT, NOT_POSITIVE_DEFINITE, TOO_RARE, MixedScores
from fastscan.subtypes.tiles import REFIT_BELOW

HIT = np.dtype(
    [("score", "f8"), ("tile", "i8"), ("line", "i8"), ("place", "f8"), ("studies", "i4"), ("row", statistics.ROW)]
)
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
        self._files, self._min_mac = files, options.min_mac
        self.ranking = Ranking(
            HIT, ("tile", "line"), options.top, least=-math.log(options.max_p) if options.max_p else -np.inf
        )
        description = files[0].description
        self._fixed, self._people = description["fixed"], sum(file.description["people"] for file in files)
        self.df, self.mixed = (
            statistics.degrees_of_freedom(len(description["columns"]), self._fixed),
            self._fixed is not None,
        )
        self._windows = _windows(files)
        self._edges = np.cumsum([0, *(size for *_, size in self._windows)]) / sum(size for *_, size in self._windows)

    def tiles(self) -> Iterator[tuple[int, int]]:
        return ((number, size) for number, (*_, size) in enumerate(self._windows))

    def run_tile(self, tile: int, floor: float) -> TileResult:
        variants, rows, studies, counts = self.pooled(tile)
        places = self._edges[tile] + np.diff(self._edges)[tile] * np.arange(len(rows)) / len(rows)
        lines = np.flatnonzero((rows["status"] <= LOW_COUNT) & (-rows["p_value"] >= floor))
        hits = np.zeros(len(lines), HIT)
        hits["score"], hits["tile"], hits["line"] = -rows["p_value"][lines], tile, lines
        hits["place"], hits["studies"], hits["row"] = places[lines], studies[lines], rows[lines]
        text = (b"" if tile else table.header_line(self.mixed)) + table.variant_lines(
            variants, rows, self.df, self.mixed, table.EXACT_DIGITS
        )
        closing = bgzf.END if tile == len(self._windows) - 1 else b""
        counts |= summary.tile_counts(rows, variants.chromosome, places)
        return TileResult(self.ranking.best(hits), counts, {table.VARIANTS_FILE: bgzf.compress(text) + closing})

    def pooled(self, tile: int) -> tuple[Variants, np.ndarray, np.ndarray, dict[str, Any]]:
        """The window's variants, their tests, how many studies have each, and counts for the log."""
        variants, records, study = self._gathered(tile)
        slot, first, flipped, repeated = _aligned(variants, study)
        used = (
            (records["status"] <= LOW_COUNT) | np.isin(records["status"], (TOO_RARE, NOT_POSITIVE_DEFINITE))
        ) & ~repeated
        counted = (used | (records["status"] == statistics.CONSTANT)) & ~repeated

        def total(values: np.ndarray, chosen: np.ndarray = used) -> np.ndarray:
            sums = np.zeros((len(first), *values.shape[1:]))
            np.add.at(sums, slot[chosen], values[chosen])
            return sums

        frequency = np.where(flipped, 1 - records["frequency"], records["frequency"])
        rows = statistics.blank_rows(
            total(records["n"], counted), total(2 * records["n"] * frequency, counted), self._people
        )
        studies = total(np.ones(len(slot)))
        statistics.set_status(rows, studies > 0, self._min_mac, 1)
        signs = np.where(flipped, -1.0, 1.0)[:, None]
        sums = {
            name: total(records[name] * (signs if name.endswith("_u") else 1))
            for name in records.dtype.names or ()
            if name[-2:] in ("_u", "_v")
        }
        if self._fixed is None:
            statistics.fill_ftop(rows, scores_of(sums, "null"))
        else:
            parts = MixedScores(
                scores_of(sums, "null").part(0, self._fixed),
                scores_of(sums, "heterogeneity"),
                scores_of(sums, "random"),
            )
            statistics.fill_mtop(rows, parts, exact=False)
            rows["refitted"] = total(records["refitted"]) == studies
            strong = rows["refitted"] | (np.fmin(rows["p_value"], rows["p_random"]) < math.log(REFIT_BELOW))
            own = rows[strong]
            statistics.fill_mtop(
                own, MixedScores(*(statistics.Scores(part.u[strong], part.v[strong]) for part in parts)), exact=True
            )
            rows[strong] = own
        statistics.settle(rows)
        heads = variants.take(first)
        clashes = np.count_nonzero(pd.Index(_places(heads)).duplicated() & (studies < len(self._files)))
        indels = sum(len(a) != len(b) for a, b in zip(variants.effect[flipped], variants.other[flipped], strict=True))
        ambiguous = np.isin(variants.effect + variants.other, ("AT", "TA", "CG", "GC"))
        counts = {
            "flipped": int(flipped.sum()),
            "ambiguous": int((flipped & ambiguous).sum()),
            "indels": indels,
            "repeated": int(repeated.sum()),
            "clashes": int(clashes),
            "partial": int((total(np.ones(len(slot)), ~repeated) < len(self._files)).sum()),
        }
        return heads, rows, studies, counts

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
        homes = ((tile, hits["tile"] == tile) for tile in np.unique(hits["tile"]))
        variants = Variants.gathered(
            len(hits), ((own, main.pooled(tile)[0].take(hits["line"][own])) for tile, own in homes)
        )
        record, details = summary.summarise(counts, main.df)
        details["manhattan"]["hit_places"] = hits["place"].round(5)
        summary.warn_of_low_counts(hits["row"])
        record |= {name: sum(file.record[name] for file in files) for name in ("cases", "controls")}
        record |= {name: files[0].record[name] for name in ("design", "fixed")}
        record |= {"studies": len(files), "samples": {"used": record["cases"] + record["controls"], "dropped": {}}}
        return Findings(
            table.hit_table(variants, hits["row"], main.df, main.mixed).assign(studies=hits["studies"]), record, details
        )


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
