"""TCGA barcodes: TCGA-site-patient, then optionally -sample type and vial, and the aliquot's fields."""

import re
from collections.abc import Sequence

_BARCODE = re.compile(r"TCGA[-._](\w{2})[-._]([A-Z0-9]{4})(?:[-._](\d\d)[A-Z]?(?:[-._].*)?)?", re.IGNORECASE)
_FIRST_NORMAL_TYPE = 10


def are_barcodes(ids: Sequence[str]) -> bool:
    some = ids[:200]
    return sum(_BARCODE.fullmatch(name) is not None for name in some) * 2 > len(some)


def patient_of(name: str) -> str:
    """The patient of a barcode at any level. Any other ID stands for itself."""
    match = _BARCODE.fullmatch(name)
    return f"TCGA-{match[1]}-{match[2]}".upper() if match else name


def is_normal(name: str) -> bool:
    match = _BARCODE.fullmatch(name)
    return bool(match and match[3] and int(match[3]) >= _FIRST_NORMAL_TYPE)
