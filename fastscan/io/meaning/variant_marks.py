"""Reports what the readers noticed in the variants that were used."""

import numpy as np

from fastscan.io.contents.variants import CONTRADICTED, DOUBLED, EMPTY, HAPLOID, MISFIT, NO_PLOIDY, SPLIT, Variants
from fastscan.messages import log

_WARNINGS = {
    MISFIT: "have a DS, HDS or GP whose number of values does not fit their alleles, so that field is not used",
    EMPTY: "have neither a call nor a dosage in anybody",
    DOUBLED: "have a haploid DS above 1, so theirs is taken to run from 0 to 2; elsewhere, from 0 to 1",
    CONTRADICTED: "have dosages that contradict many of their calls, as if of the other allele; --field GT takes the "
    "calls",
    NO_PLOIDY: "of sex chromosomes have dosages without calls, so nothing shows who is haploid. The dosages are taken "
    "as they stand: adjust for sex",
}


def count_marks(variants: Variants) -> np.ndarray:
    """Counts that add up over blocks."""
    return np.unpackbits(variants.marks[:, None], axis=1, bitorder="little").sum(axis=0, dtype=np.int64)


def report_marks(counts: np.ndarray, source: str, haploid: int | None = None) -> None:
    """`haploid` is how many times a haploid call was to count."""
    having = {1 << bit: count for bit, count in enumerate(counts.tolist())}
    if having[SPLIT]:
        log.info(f"{source}: {having[SPLIT]:,} variants are ALT alleles of multi-allelic sites, each against the rest.")
    for mark, text in _WARNINGS.items():
        if having[mark]:
            log.warning(f"{source}: {having[mark]:,} variants {text}.")
    if haploid and having[HAPLOID]:
        log.info(f"Haploid calls count 0/{haploid}, in {having[HAPLOID]:,} variants.")
    elif haploid == 1:
        log.warning(
            f"--haploid has no effect, as nothing in {source} shows a haploid call. That takes a VCF's or BGEN's own "
            "ploidy, or chromosomes and the sexes in a .fam, .psam or .sample file."
        )
