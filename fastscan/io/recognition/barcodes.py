"""Sample IDs that name their patient: the barcodes of TCGA, TARGET and MSK-IMPACT."""

import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

#: Project, site and patient, then optionally the sample type with its vial, and the aliquot's fields.
_NCI = re.compile(r"(TCGA)[-._](\w{2})[-._]([A-Z0-9]{4})(?:[-._](\d\d)[A-Z]?(?:[-._].*)?)?", re.IGNORECASE)
_TARGET = re.compile(r"(TARGET)[-._](\d\d)[-._]([A-Z0-9]{6})(?:[-._](\d\d)[A-Z]?(?:[-._].*)?)?", re.IGNORECASE)
_MSK = re.compile(r"((?:GENIE-MSK-)?P-\d{7})(?:-([TN])(\d\d)-\w{3})?")


class _Parts(NamedTuple):
    patient: str
    sample: str
    normal: bool


@functools.lru_cache(1 << 17)
def _parts(name: str) -> _Parts | None:
    if match := _NCI.fullmatch(name) or _TARGET.fullmatch(name):
        patient, kind = "-".join(match.group(1, 2, 3)).upper(), match[4]
        # Types from 10 on are normals and controls, but for the relapses of 40 to 42.
        return _Parts(patient, f"{patient}-{kind}" if kind else patient, bool(kind) and int(kind) // 10 not in (0, 4))
    if match := _MSK.fullmatch(name):
        return _Parts(match[1], name, match[2] == "N")
    return None


def are_barcodes(ids: Sequence[str]) -> bool:
    some = ids[:200]
    return sum(_parts(name) is not None for name in some) * 2 > len(some)


def patient_of(name: str) -> str:
    """The patient of a barcode at any level. Any other ID stands for itself."""
    return parts.patient if (parts := _parts(name)) else name


def sample_of(name: str) -> str:
    """The same for all vials and aliquots of one sample."""
    return parts.sample if (parts := _parts(name)) else name


def is_normal(name: str) -> bool:
    return bool((parts := _parts(name)) and parts.normal)
