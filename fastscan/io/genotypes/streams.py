"""VCF, BCF, BGEN and PGEN, each through its own library, one site after another."""

import itertools
import os
import re
import struct
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fastscan.errors import InputError
from fastscan.io import bgzf
from fastscan.io.files import name_of, open_bytes, reading, require_extra
from fastscan.io.genotypes.blocks import (
    LARGEST_HAPLOID,
    MISSING_ALLELE,
    NO_ALLELE,
    Chunk,
    Source,
    Variants,
    chunk_length,
    sample_ids,
    split_calls,
)
from fastscan.io.lines import read_lines
from fastscan.io.options import FileOptions
from fastscan.io.rows import as_text
from fastscan.io.tables import read_names
from fastscan.messages import log


class Site(NamedTuple):
    chromosome: str
    position: int
    id: str
    alleles: list[str]
    calls: np.ndarray | None  # [samples, ploidy] of allele indices
    dosages: np.ndarray | None  # [samples, ALT alleles]


class Stream(Source):
    @abstractmethod
    def sites(self) -> Iterator[Site]: ...

    def chunks(self) -> Iterator[Chunk]:
        split = ((site, alt) for site in self._checked_sites() for alt in range(1, max(len(site.alleles), 2)))
        start, count = 0, len(self.samples)
        while batch := list(itertools.islice(split, chunk_length(count))):
            calls = np.full((len(batch), count, 2), MISSING_ALLELE, np.int8) if self.has_calls else None
            dosages = np.full((len(batch), count), np.nan, np.float32) if self.has_dosages else None
            for row, (site, alt) in enumerate(batch):
                if calls is not None and site.calls is not None:
                    calls[row] = split_calls(site.calls[None], np.array([alt]))[0]
                if dosages is not None and site.dosages is not None:
                    dosages[row] = site.dosages[:, alt - 1]
            labels = ((s.chromosome, str(s.position), s.id, s.alleles[0], [*s.alleles, "."][alt]) for s, alt in batch)
            yield Chunk(Variants.biallelic(start, *zip(*labels, strict=True)), calls, dosages)
            start += len(batch)

    def _checked_sites(self) -> Iterator[Site]:
        count = several = misfits = empty = doubled = 0
        try:
            for site in self.sites():
                count, several = count + 1, several + (len(site.alleles) > 2)
                if site.calls is not None and (index := site.calls.max()) >= max(len(site.alleles), 2):
                    raise InputError(
                        f"{self.name}, {site.chromosome}:{site.position}: a call has allele {index}, but ALT lists "
                        f"{len(site.alleles) - 1}. Correct the record."
                    )
                if site.dosages is not None and site.dosages.shape[1] != len(site.alleles) - 1:
                    site, misfits = site._replace(dosages=None), misfits + (len(site.alleles) > 1)
                if site.calls is not None and site.dosages is not None:
                    lone = site.calls[:, 1] == NO_ALLELE if site.calls.shape[1] > 1 else True
                    doubled += bool((site.dosages[lone & (site.calls[:, 0] >= 0)] > LARGEST_HAPLOID).any())
                empty += site.calls is None and site.dosages is None
                yield site
        except (InputError, MemoryError):
            raise
        except Exception as error:  # the libraries raise bare exceptions
            raise InputError(
                f"{self.name} is cut off or damaged after {count:,} variants ({error}). Copy it again."
            ) from None
        if several:
            log.info(f"{self.name}: {several:,} multi-allelic sites are split into one variant for each ALT allele.")
        for number, text in (
            (misfits, "do not have one DS for each ALT allele, so their DS is not used"),
            (empty, "have neither GT nor a usable DS, and are missing in everybody"),
            (doubled, "have a haploid DS above 1, so theirs is taken to run from 0 to 2; elsewhere, from 0 to 1"),
        ):
            if number:
                log.warning(f"{self.name}: {number:,} of {count:,} sites {text}.")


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


class Bgen(Stream):
    format, has_calls, has_dosages = "BGEN", False, True

    def __init__(self, file: str, options: FileOptions) -> None:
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
        if options.sample_labels is not None and not str(options.sample_labels).endswith(".sample"):
            self.samples = sample_ids(read_names(options.sample_labels, options), None, "--sample-labels")
        elif options.sample_labels is not None or os.path.exists(listed):
            listed = name_of(options.sample_labels or listed)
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
