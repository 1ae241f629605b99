"""Every format, in the order in which they are tried. Those that need no rows of text come first."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from fastscan.errors import InputError
from fastscan.io.formats import (
    alteration_list,
    bgen,
    cbioportal,
    comet,
    dataset,
    gene_counts,
    genenetwork,
    gistic_lesions,
    hapmap,
    headless_table,
    in_memory,
    matrix_store,
    oxford_text,
    plain_matrix,
    plink1,
    plink2,
    plink_counts,
    plink_text,
    rqtl,
    rqtl2,
    sample_table,
    segments,
    structural_variants,
    vcf,
    vcf_zarr,
)
from fastscan.io.recognition.description import Description, Format, Holds
from fastscan.io.recognition.look import Look
from fastscan.io.text.settings import Reading
from fastscan.messages import log

FORMATS = (
    vcf_zarr.FORMAT,
    dataset.FORMAT,
    matrix_store.FORMAT,
    cbioportal.FORMAT,
    plink1.FORMAT,
    plink2.FORMAT,
    bgen.FORMAT,
    vcf.FORMAT,
    plink_text.FORMAT,
    oxford_text.FORMAT,
    genenetwork.FORMAT,
    rqtl2.FORMAT,
    comet.FORMAT,
    in_memory.FORMAT,
    plink_counts.FORMAT,
    hapmap.FORMAT,
    rqtl.FORMAT,
    segments.FORMAT,
    gene_counts.FORMAT,
    gistic_lesions.FORMAT,
    structural_variants.FORMAT,
    alteration_list.FORMAT,
    rqtl.PHENOTYPES,
    plain_matrix.FORMAT,
    headless_table.FORMAT,
    sample_table.FORMAT,
)
_WANTED = {
    "genotypes": "SNP genotypes",
    "matrix": "a matrix",
    "alterations": "a list of alterations (such as a MAF)",
    "study": "a cBioPortal study",
    "cross": "a cross",
    "traits": "a cross's phenotypes",
    "table": "a table of samples",
}


class Recognised(NamedTuple):
    format: Format
    description: Description

    @property
    def holds(self) -> Holds:
        return self.format.holds

    def read(self) -> Any:
        return self.format.read(self.description)


def recognise(source: Any, reading: Reading, wanted: Collection[Holds] = (), spool: Path | None = None) -> Recognised:
    """The first format that is sure of the source, or else the first guess. `wanted` is what the caller can use."""
    look, guesses = Look(source, reading, spool), []
    for format in FORMATS:
        if (found := format.describe(look)) is None:
            continue
        # Many tables have a column called id, so it marks a cross's phenotypes only where those are expected.
        if format.holds not in (wanted or _WANTED.keys() - {"traits"}):
            if found.certainty == "certain":
                raise _unwanted(look, f"is {found.format}", wanted)
        elif found.certainty == "guess":
            guesses.append(Recognised(format, found))
        else:
            guesses.insert(0, Recognised(format, found))
            break
    if not guesses:
        raise _unwanted(look, "cannot be read", wanted or list(_WANTED))
    log.debug(f"{look.name}: {guesses[0].description.facts()}")
    return guesses[0]


def _unwanted(look: Look, fault: str, wanted: Collection[Any]) -> InputError:
    return InputError(f"{look.name} {fault}. Give {' or '.join(_WANTED[kind] for kind in wanted)} here.")
