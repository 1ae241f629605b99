"""PLINK 2 files, through Pgenlib."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastscan.errors import InputError
from fastscan.io.contents.genotypes import MISSING_ALLELE, sample_ids
from fastscan.io.contents.sites import Site, Stream
from fastscan.io.recognition.description import Format, by_suffix
from fastscan.io.text.files import absolute, require_extra
from fastscan.io.text.lines import read_lines
from fastscan.io.text.typed_rows import as_text


class Pgen(Stream):
    format = "PLINK 2"

    def __init__(self, file: str) -> None:
        self.name, self._library, stem = file, require_extra("pgenlib", "pgen", file), file.removesuffix(".pgen")
        self._pvar = (
            f"{stem}.pvar"
            if not os.path.exists(f"{stem}.pvar.zst") or os.path.exists(f"{stem}.pvar")
            else f"{stem}.pvar.zst"
        )
        people = list(_plink_rows(f"{stem}.psam", "FID IID"))
        self.samples = sample_ids(
            [row["IID"] for row in people], [row.get("FID", "0") for row in people], f"{stem}.psam"
        )
        counts = [2 + row["ALT"].count(",") for row in self._variant_rows()]
        self._offsets = np.cumsum([0, *counts]).astype(np.uintp)
        try:
            with self._reader() as reader:
                self.has_dosages = self._holds_dosages(reader)
        except RuntimeError as error:
            raise InputError(
                f"{file} is cut off, or does not match its .pvar and .psam ({as_text(error.args[0]).strip()}). Copy "
                "all three again."
            ) from None

    def sites(self) -> Iterator[Site]:
        count = len(self.samples)
        with self._reader() as reader:
            for index, row in enumerate(self._variant_rows()):
                alleles, calls, dosages = [row["REF"], *row["ALT"].split(",")], np.empty(2 * count, np.int32), None
                reader.read_alleles(index, calls)
                if self.has_dosages and len(alleles) == 2:
                    dosages = self._dosages(reader, index)[:, None]
                yield Site(
                    row["CHROM"],
                    int(row["POS"]),
                    row["ID"],
                    alleles,
                    np.maximum(calls, MISSING_ALLELE).reshape(-1, 2),
                    dosages,
                )

    def _variant_rows(self) -> Iterator[dict[str, str]]:
        return _plink_rows(self._pvar, "CHROM ID CM POS ALT REF")

    def _reader(self) -> Any:
        return self._library.PgenReader(
            os.fsencode(self.name), len(self.samples), len(self._offsets) - 1, allele_idx_offsets=self._offsets
        )

    def _dosages(self, reader: Any, index: int) -> np.ndarray:
        dosages = np.empty(len(self.samples), np.float32)
        reader.read_dosages(index, dosages)
        return np.where(dosages < 0, np.nan, dosages)

    def _holds_dosages(self, reader: Any) -> bool:
        """The library does not say, so look for the first fractional one."""
        biallelic = np.flatnonzero(np.diff(self._offsets) == 2).tolist()
        return any((self._dosages(reader, index) % 1 > 0).any() for index in biallelic)


def _plink_rows(file: str, usual: str) -> Iterator[dict[str, str]]:
    """The rows of a .pvar or .psam file. Without a header it has the `usual` columns, as .bim and .fam do."""
    names = usual.split()
    needed = set(names) - {"FID", "CM"}
    for number, line in read_lines(file):
        if line.startswith("#"):
            names = names if line.startswith("##") else line[1:].split()
        elif line.strip():
            cells = line.split()
            if number == 1 and len(cells) == 5 and "CM" in names:
                names.remove("CM")  # a .bim may lack it
            row = dict(zip(names, cells, strict=False))
            if not needed <= row.keys():
                raise InputError(
                    f"{file}, line {number}: {min(needed - row.keys())} is missing. The file may be cut off."
                )
            yield row


FORMAT = Format("genotypes", by_suffix(Pgen.format, ".pgen"), lambda found: Pgen(absolute(found.look.source)))
