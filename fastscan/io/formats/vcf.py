"""VCF and BCF, through cyvcf2."""

import os
import re
from collections.abc import Iterator

from fastscan.errors import InputError
from fastscan.io.contents.genotypes import sample_ids
from fastscan.io.contents.sites import Site, Stream
from fastscan.io.recognition.description import Format, by_suffix
from fastscan.io.text import bgzf
from fastscan.io.text.files import absolute, open_bytes, reading, require_extra
from fastscan.messages import log


class Vcf(Stream):
    format = "VCF or BCF"

    def __init__(self, file: str) -> None:
        self.name, self._library = file, require_extra("cyvcf2", "vcf", file)
        self._check_end()
        try:
            reader = self._library.VCF(file)
        except Exception as error:
            raise InputError(f"{file} has no readable VCF header ({error}). Check the file.") from None
        self.samples = sample_ids(reader.samples, None, file)
        declared = dict(re.findall(r"^##FORMAT=<ID=(\w+),.*?Type=(\w+)", reader.raw_header, re.MULTILINE))
        reader.close()
        fields = self._first_fields()
        if ("DS" in fields or "DS" in declared) and declared.get("DS") not in ("Float", "Integer"):
            if "DS" in declared or "GT" not in fields:
                raise InputError(f"{file}: the header does not declare DS as a number. Declare it with Type=Float.")
            log.warning(f"{file}: the header does not declare DS, so it is not used. Declare it with Type=Float.")
        self.has_dosages = "DS" in declared
        self.has_calls = "GT" in declared or "GT" in fields or not self.has_dosages

    def sites(self) -> Iterator[Site]:
        for record in self._library.VCF(self.name):
            calls = record.genotype.array()[:, :-1] if "GT" in record.FORMAT else None
            dosages = record.format("DS") if self.has_dosages and "DS" in record.FORMAT else None
            yield Site(record.CHROM, record.POS, record.ID or ".", [record.REF, *record.ALT], calls, dosages)

    def _first_fields(self) -> list[str]:
        """The FORMAT of the first record. htslib passes over columns that the header has no sample for."""
        with open_bytes(self.name) as stream, reading(self.name):
            if stream.peek(3).startswith(b"BCF"):
                return []
            cells = next((line for line in stream if not line.startswith(b"#")), b"").rstrip().split(b"\t")
        if len(cells) - 9 > len(self.samples):
            raise InputError(
                f"{self.name}: the first record has {len(cells) - 9:,} samples, but the header names "
                f"{len(self.samples):,}. Correct the #CHROM line."
            )
        return cells[8].decode(errors="replace").split(":") if len(cells) > 8 else []

    def _check_end(self) -> None:
        """htslib only warns of a file that ends early."""
        with reading(self.name), open(self.name, "rb") as stream:
            bgzf.check_end(stream)
            start = stream.read(16)
            stream.seek(max(os.path.getsize(self.name) - 1, 0))
            if start.startswith(b"##") and stream.read() != b"\n":
                raise EOFError("it lacks its proper end")
        if start.startswith(b"\x1f\x8b") and start[12:14] != b"BC":
            with open_bytes(self.name) as stream, reading(self.name):
                while stream.read(1 << 24):
                    pass


FORMAT = Format(
    "genotypes",
    by_suffix(Vcf.format, ".vcf", ".vcf.gz", ".vcf.bgz", ".bcf"),
    lambda found: Vcf(absolute(found.look.source)),
)
