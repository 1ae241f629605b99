"""One contrast of a scan in the GWAS Catalog's summary statistics format, GWAS-SSF 1.0."""

import hashlib
import os
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from scipy import linalg

from fastscan._version import __version__
from fastscan.engine.entry import takes
from fastscan.errors import InputError, examples
from fastscan.io.contents.positions import bare_chromosome, chromosome_number
from fastscan.io.contents.variants import Variants
from fastscan.io.text import bgzf
from fastscan.io.text.files import new_files, write_atomically
from fastscan.messages import journal, log
from fastscan.numerics.formatting import LOGGED, REAL, WHOLE, formatted_lines
from fastscan.numerics.tails import chi2_log_tail
from fastscan.subtypes import stored_effects
from fastscan.subtypes.calibration import CALIBRATED_BELOW, batches
from fastscan.subtypes.designs import Design
from fastscan.subtypes.options import ExportOptions
from fastscan.subtypes.pooling import Matched, Pool
from fastscan.subtypes.retrospective import Contrast
from fastscan.subtypes.score_files import ScoreFile, scores_of
from fastscan.subtypes.statistics import LOW_COUNT
from fastscan.subtypes.table import EXACT_DIGITS, safe_labels

_COLUMNS = (
    "chromosome base_pair_location effect_allele other_allele beta standard_error effect_allele_frequency "
    "p_value n rsid"
)
#: The format has no pseudo-autosomal chromosome, and numbers the mitochondrion 25.
_CHROMOSOMES = {"25": "23", "26": "25"}
_BASES = re.compile("[ACGT]+", re.IGNORECASE)


@takes(ExportOptions)
def export(options: ExportOptions) -> Path:
    """Write one contrast's effects in GWAS-SSF, with its metadata file.

    The effects are estimated from the scores, and calibrated as the scan was. Beta, its error and p agree.
    """
    with journal(quiet=options.quiet, verbose=options.verbose):
        scores, target = ScoreFile(options.folder), Path(options.out)
        if not target.name.endswith(".tsv.gz"):
            raise InputError(f"--out is {target}. Give a name that ends in .tsv.gz.")
        contrast, pool = _contrast(scores.description, options.contrast), Pool([scores], options.calibration, 0)
        path, metadata = new_files(target.parent, [target.name, f"{target.name}-meta.yaml"], force=options.force)
        partial, digest, written = path.with_name(f".{path.name}.new"), hashlib.md5(usedforsecurity=False), 0
        oddities: Counter[str] = Counter()
        try:
            with open(partial, "wb") as file:

                def write(data: bytes) -> None:
                    file.write(data)
                    digest.update(data)

                write(bgzf.compress(_COLUMNS.replace(" ", "\t").encode() + b"\n"))
                for _, variants, records in scores.blocks():
                    tested = records["status"] <= LOW_COUNT
                    effects = _estimated(records[tested], contrast, pool)
                    write(bgzf.compress(_lines(variants.take(tested), records[tested], *effects)))
                    written += tested.sum()
                    oddities += _oddities(variants.take(tested))
                write(bgzf.END)
            os.replace(partial, path)
        finally:
            partial.unlink(missing_ok=True)
        write_atomically(
            metadata,
            yaml.safe_dump(
                _metadata(scores.record, options, digest.hexdigest(), pool.calibrated), sort_keys=False
            ).encode(),
        )
        for text, count in oddities.items():
            log.warning(f"{count:,} variants {text}.")
        log.info(f"Wrote the {written:,} tested variants to {path}, and {metadata}. Add the trait and ancestry there.")
    return path


def _contrast(description: dict[str, Any], name: str) -> Contrast:
    """`overall` is one effect for all subtypes. Any other is estimated beside the rest of the design."""
    design = Design(description["columns"], np.array(description["design"]))
    rows = design.matrix - design.matrix[0] * description["case_only"]
    choices = dict(zip(design.names, np.eye(len(design.names)), strict=True)) | dict(
        zip(description["subtypes"], rows, strict=True)
    )
    choices = {label: weights for label, weights in choices.items() if weights.any()}
    if name == "overall" and (shared := design.constant_weights()) is not None:
        return Contrast(np.zeros((0, len(shared))), shared[None])
    if name not in choices:
        raise InputError(f"This scan has no --contrast {name!r}. Choose from {examples(choices, 12)}.")
    weights = choices[name][None]
    return Contrast(linalg.null_space(weights).T, weights / (weights**2).sum())


def _estimated(records: np.ndarray, contrast: Contrast, pool: Pool) -> tuple[np.ndarray, np.ndarray]:
    """Effects and their standard errors. A calibrated error is the one that gives the effect W's p-value."""
    count = len(records)
    matched = Matched(records, np.zeros(count, int), np.arange(count), np.zeros(count, bool), count)
    scores = scores_of(records, "null")
    effects = stored_effects.one_step(scores, contrast, pool.relatives(matched))
    doubted = ~(chi2_log_tail(effects.statistic) >= CALIBRATED_BELOW) & pool.calibrated
    for rows in batches(np.flatnonzero(doubted)):
        possible, prepared = pool.prepared(matched.take(rows))
        stored_effects.calibrate(effects, rows[possible], scores.u[rows[possible]], prepared, contrast)
    beta, error = effects.estimate[:, 0], effects.error[:, 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        return beta, np.where(doubted & (effects.statistic > 1e-6), np.abs(beta) / np.sqrt(effects.statistic), error)


def _oddities(variants: Variants) -> Counter[str]:
    """What the format does not allow, and what is renamed on a guess."""
    names = Counter(variants.chromosome)
    known = {str(number) for number in range(1, 27)}
    return Counter(
        {
            "are not on chromosomes 1 to 22, X, Y or MT, as GWAS-SSF requires": sum(
                count for name, count in names.items() if chromosome_number(name) not in known
            ),
            "are on chromosome 25 or 26, taken as PLINK's XY and MT and written as 23 and 25": sum(
                count for name, count in names.items() if bare_chromosome(name) in _CHROMOSOMES
            ),
            "lack the position that GWAS-SSF requires": int((variants.position.astype(float) < 1).sum()),
            "have alleles other than A, C, G and T, which the GWAS Catalog may refuse": sum(
                not _BASES.fullmatch(pair) for pair in variants.effect + variants.other
            ),
        }
    )


def _lines(variants: Variants, records: np.ndarray, beta: np.ndarray, error: np.ndarray) -> bytes:
    values = np.column_stack([beta, error, records["frequency"], chi2_log_tail((beta / error) ** 2), records["n"]])
    numbers = formatted_lines(values, [REAL, REAL, REAL, LOGGED, WHOLE], EXACT_DIGITS).decode().splitlines()
    renamed = {
        name: _CHROMOSOMES.get(chromosome_number(name), chromosome_number(name)) for name in set(variants.chromosome)
    }
    labels = map(
        safe_labels,
        (
            np.array([renamed[name] for name in variants.chromosome], object),
            variants.position,
            variants.effect,
            variants.other,
        ),
    )
    rsids = (name if name.startswith("rs") and name[2:].isdecimal() else "#NA" for name in variants.id)
    return "".join("\t".join(cells) + "\n" for cells in zip(*labels, numbers, rsids, strict=True)).encode()


def _metadata(record: dict[str, Any], options: ExportOptions, md5: str, calibrated: bool) -> dict[str, Any]:
    sample = {
        "sample_size": record["samples"]["used"],
        "case_control_study": True,
        "case_count": record["cases"],
        "control_count": record["controls"],
    }
    return {
        "data_file_name": Path(options.out).name,
        "file_type": "GWAS-SSF v1.0",
        "data_file_md5sum": md5,
        "genome_assembly": options.assembly,
        "coordinate_system": "1-based",
        "analysis_software": f"fastscan {__version__}",
        "adjusted_covariates": record["covariates"],
        "samples": [sample],
        "is_harmonised": False,
        "author_notes": f"Contrast {options.contrast} of two-stage polytomous regression; one-step estimates from "
        "score statistics."
        + " Where p was under 1e-3 or could not be had, it is from a retrospective likelihood ratio, and the standard "
        "error is set to agree with it." * calibrated,
    }
