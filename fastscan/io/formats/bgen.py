"""BGEN, through the library of that name."""

import os
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastscan.errors import InputError
from fastscan.io.contents.genotypes import sample_ids
from fastscan.io.contents.sites import Site, Stream
from fastscan.io.recognition.description import Format, by_suffix
from fastscan.io.text.files import absolute, name_of, reading, require_extra
from fastscan.io.text.lines import read_lines
from fastscan.io.text.names import read_names
from fastscan.io.text.settings import Reading
from fastscan.messages import log


class Bgen(Stream):
    format, has_calls, has_dosages = "BGEN", False, True

    def __init__(self, file: str, settings: Reading) -> None:
        labels = settings.axes.sample_labels
        self.name, self._library = file, require_extra("bgen", "bgen", file)
        with reading(file), open(file, "rb") as stream:
            header = stream.read(20)
            if header[16:] not in (b"bgen", bytes(4)):
                raise InputError(f"{file} does not start as a BGEN file. Check the file.")
            _, length, self._variants, count = struct.unpack("<4I", header[:16])
            stream.seek(length)
            flags = int.from_bytes(stream.read(4), "little")
            has_ids, self._layout = flags >> 31, flags >> 2 & 15
        listed = file.removesuffix(".bgen") + ".sample"
        if labels is not None and not str(labels).endswith(".sample"):
            self.samples = sample_ids(read_names(labels, settings.text), None, "--sample-labels")
        elif labels is not None or os.path.exists(listed):
            listed = name_of(labels or listed)
            rows = [line.split() for _, line in read_lines(listed) if line.strip()]
            own = int(bool(rows) and rows[0][1:2] == ["ID_2"])
            rows = rows[2:]  # the columns' names and types
            self.samples = sample_ids([row[min(own, len(row) - 1)] for row in rows], [row[0] for row in rows], listed)
        else:
            if not has_ids:
                log.warning(
                    f"{file} has no sample IDs and no .sample file, so samples are numbered from 0. --sample-labels "
                    f"names them."
                )
            with self._library.BgenReader(file, delay_parsing=True) as reader:
                self.samples = sample_ids([str(name) for name in reader.samples], None, file)
        if len(self.samples) != count:
            raise InputError(
                f"{file} has {count:,} samples, but its list of IDs has {len(self.samples):,}. Give the list that "
                f"belongs to it."
            )

    def sites(self) -> Iterator[Site]:
        count = 0
        with self._library.BgenReader(self.name, delay_parsing=True) as reader:
            for variant in reader:
                count += 1
                dosages, ploidy = _bgen_dosages(variant, self._layout), np.asarray(variant.ploidy)
                yield Site(
                    variant.chrom,
                    variant.pos,
                    variant.rsid or ".",
                    variant.alleles,
                    None,
                    dosages * np.where(ploidy == 1, 2, 1)[:, None],
                )
        if count != self._variants:
            raise EOFError(f"its header promises {self._variants:,}")


def _bgen_dosages(variant: Any, layout: int) -> np.ndarray:
    alleles, ploidy = len(variant.alleles), np.asarray(variant.ploidy)
    if ploidy.max() > 2:
        raise InputError(
            f"The BGEN variant {variant.rsid} has a sample with more than two alleles. Give haploid or diploid data."
        )
    if layout == 1:  # its three probabilities need not add up to 1, as the library's dosage assumes
        chances = variant.probabilities
        with np.errstate(invalid="ignore"):
            return (chances @ [0, 1, 2] / chances.sum(axis=1))[:, None]
    if alleles == 2 and ploidy.min() == 2 and not variant.is_phased:
        return variant.alt_dosage[:, None]
    chances = np.nan_to_num(variant.probabilities)
    if variant.is_phased:
        dosages = chances.reshape(len(chances), -1, alleles).sum(axis=1)
    else:  # BGEN lists genotypes in colex order
        counts = np.array(
            [np.bincount([low, high], minlength=alleles) for high in range(alleles) for low in range(high + 1)]
        )
        dosages = np.where(ploidy[:, None] == 1, chances[:, :alleles], chances @ counts[: chances.shape[1]])
    return np.where(chances.any(axis=1, keepdims=True), dosages[:, 1:], np.nan)


FORMAT = Format(
    "genotypes", by_suffix(Bgen.format, ".bgen"), lambda found: Bgen(absolute(found.look.source), found.look.reading)
)
