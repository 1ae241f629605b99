"""The variants of a PLINK 2 file, from any place in its .pvar."""

import itertools
import os

import numpy as np
import zstandard

from fastscan.errors import InputError
from fastscan.io.contents.variants import Site, Variants, quality_in
from fastscan.io.text.files import open_bytes, open_raw, reading

GROUP = 256
_NEEDED = ("CHROM", "POS", "ID", "REF", "ALT")


class Pvar:
    """Of a plain file it keeps where each group of lines starts. Of a compressed one it keeps the groups."""

    def __init__(self, stem: str) -> None:
        files = [stem + suffix for suffix in (".pvar", ".pvar.zst", ".bim")]
        self.file = next(filter(os.path.exists, files), files[0])
        self._offsets, self._groups, self.sites = [0], list[bytes](), 0
        #: The number of ALT alleles of each site that has several.
        self._several: dict[int, int] = {}
        with open_bytes(self.file) as stream, reading(self.file):
            line, self._names, self._header_lines = b"", [], 0
            while (line := stream.readline()).removeprefix(b"\xef\xbb\xbf").startswith(b"#"):
                self._names = [] if b"##" in line[:5] else line.decode("utf-8-sig", "replace")[1:].split()
                self._offsets[0], self._header_lines = self._offsets[0] + len(line), self._header_lines + 1
            # Without a header it has the columns of a .bim, which may lack CM.
            self._names = self._names or f"CHROM ID {'CM' * (len(line.split()) != 5)} POS ALT REF".split()
            if lacking := [name for name in _NEEDED if name not in self._names]:
                raise InputError(f"{self.file} has no column {lacking[0]}. Check its header.")
            lines = itertools.chain([line], stream)
            while group := list(itertools.islice(lines, GROUP)):
                self._add(group)

    def _add(self, group: list[bytes]) -> None:
        text, alt = b"".join(group), self._names.index("ALT")
        for number, line in enumerate(group if b"," in text else (), self.sites):
            if commas := b"".join(line.split(None, alt + 1)[alt : alt + 1]).count(b","):
                self._several[number] = commas + 1
        self.sites += text.rstrip().count(b"\n") + bool(text.strip())
        self._offsets.append(self._offsets[-1] + len(text))
        if self.file.endswith(".zst"):
            self._groups.append(zstandard.compress(text, 1))

    def allele_offsets(self) -> np.ndarray | None:
        """What Pgenlib needs to know of multi-allelic sites."""
        if not self._several:
            return None
        counts = np.full(self.sites + 1, 2, np.uintp)
        counts[0], counts[1 + np.array(list(self._several))] = 0, 1 + np.array(list(self._several.values()))
        return np.cumsum(counts, out=counts)

    def variants(self, start: int, stop: int) -> Variants:
        first, last = start // GROUP, -(-stop // GROUP)
        if self._groups:
            text = b"".join(map(zstandard.decompress, self._groups[first:last]))
        else:
            with reading(self.file), open_raw(self.file) as stream:
                stream.seek(self._offsets[first])
                text = stream.read(self._offsets[last] - self._offsets[first])
        lines = text.decode("utf-8-sig", "replace").split("\n")[start - first * GROUP : stop - first * GROUP]
        return Variants.of_sites(itertools.starmap(self._site, enumerate(lines, start)))

    def _site(self, number: int, line: str) -> Site:
        row = dict(zip(self._names, line.rstrip().split("\t") if "\t" in line else line.split(), strict=False))
        try:
            labels = row["CHROM"], str(int(row["POS"])), row["ID"], [row["REF"], *row["ALT"].split(",")]
        except (KeyError, ValueError):
            raise InputError(
                f"{self.file}, line {self._header_lines + number + 1}: a line needs {', '.join(_NEEDED)}, with a "
                "number for POS. The file may be cut off."
            ) from None
        return Site(number, *labels, row.get("FILTER", "."), quality_in(row.get("INFO", "")))
