"""Places in a genome. Chromosome names are labels: no species is assumed."""

import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastscan.io.text.values import looks_like_number

_SEX_NUMBERS = {"X": "23", "Y": "24", "XY": "25", "MT": "26", "M": "26", "NC_012920": "26"}
#: RefSeq's names for the human chromosomes.
_ACCESSION = re.compile(r"NC_0000(0[1-9]|1\d|2[0-4])")
LAST_POSITION = 2**62


class Region(NamedTuple):
    chromosome: str
    low: int = 0
    high: int = LAST_POSITION

    def __str__(self) -> str:
        return self.chromosome + f":{self.low}-{self.high}" * (self.high < LAST_POSITION)


def bare_chromosome(name: str) -> str:
    return re.sub(r"^CHR(OM(OSOME)?)?_?", "", name.strip().upper()).lstrip("0") or "0"


@functools.lru_cache(1024)
def chromosome_number(name: str) -> str:
    """The label in PLINK's numbering, by which chrX, X and 23 are one."""
    bare = bare_chromosome(name.partition(".")[0] if name.startswith("NC_") else name)
    return human[1].lstrip("0") if (human := _ACCESSION.fullmatch(bare)) else _SEX_NUMBERS.get(bare, bare)


def chromosome_numbers(chromosomes: np.ndarray) -> np.ndarray:
    codes, names = pd.factorize(chromosomes)
    return np.array([chromosome_number(name) for name in names], object)[codes]


def in_regions(chromosomes: np.ndarray, positions: np.ndarray, regions: Sequence[Region]) -> np.ndarray:
    """bool[regions, places]. Positions are text."""
    numbers, at = chromosome_numbers(chromosomes), pd.to_numeric(positions, errors="coerce")
    inside = [(numbers == chromosome_number(own.chromosome)) & (at >= own.low) & (at <= own.high) for own in regions]
    return np.array(inside, bool).reshape(len(regions), len(numbers))


def genome_order(chromosomes: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """A stable order by chromosome (numbers first) and position. Unknown places come last."""
    keys = [
        (not name, not name.isdecimal(), int(name) if name.isdecimal() else 0, name, np.nan_to_num(at, nan=np.inf))
        for name, at in zip((bare_chromosome(name) if name else "" for name in chromosomes), positions, strict=True)
    ]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), np.int64)


def places_of(annotations: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray] | None:
    """Chromosomes and positions from annotations. A cytoband's p arm counts down to the centromere."""
    if {"chromosome", "position"} <= annotations.keys():
        numbers = [
            float(text.replace(",", ".")) if looks_like_number(text) else np.nan for text in annotations["position"]
        ]
        return annotations["chromosome"], np.array(numbers)
    if "cytoband" not in annotations:
        return None
    bands = [re.match(r"(\w+?)([pq])(\d+(?:\.\d+)?)?", band) for band in annotations["cytoband"]]
    positions = [float(band[3] or 0) * (-1 if band[2] == "p" else 1) if band else np.nan for band in bands]
    return np.array([band[1] if band else "" for band in bands], object), np.array(positions)
