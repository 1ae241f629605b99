"""Places in a genome. Chromosome names are labels: no species is assumed."""

import re

import numpy as np

from fastscan.io.text.values import looks_like_number

_SEX_NUMBERS = {"X": "23", "Y": "24", "XY": "25", "MT": "26", "M": "26"}


def bare_chromosome(name: str) -> str:
    return re.sub(r"^CHR(OM(OSOME)?)?_?", "", name.strip().upper()).lstrip("0") or "0"


def chromosome_number(name: str) -> str:
    """The label in PLINK's numbering, by which chrX, X and 23 are one."""
    return _SEX_NUMBERS.get(bare_chromosome(name), bare_chromosome(name))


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
