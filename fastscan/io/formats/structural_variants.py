"""Structural variants and fusions, as cBioPortal and GENIE list them: each row alters the genes at both ends."""

from fastscan.io.contents.events import Events, Mark
from fastscan.io.formats.alteration_list import listed_rows
from fastscan.io.recognition import columns as known
from fastscan.io.recognition import terms
from fastscan.io.recognition.description import Description, Format
from fastscan.io.recognition.look import Look
from fastscan.io.text.values import is_missing


def _ends(number: int, side: str, prime: str) -> list[str]:
    return [f"Site{number}_Hugo_Symbol", f"Site{number}_Gene", f"gene{number}", f"{side}Gene", f"{prime}_prime_gene"]


_ROLES = {
    "first genes": _ends(1, "Left", "five"),
    "second genes": _ends(2, "Right", "three"),
    "samples": known.SAMPLE,
    "patients": known.PATIENT,
    "status": ["SV_Status"],
}


def _is_gene(cell: str) -> bool:
    return len(cell) > 2 and cell[0].isalpha() and not is_missing(cell) and not terms.is_term(cell)


def describe(look: Look) -> Description | None:
    found = known.named_columns(look.rows.header, dict(_ROLES)) if look.may_be_list else {}
    genes = [found[role].name for role in ("first genes", "second genes") if role in found]
    # A matrix of samples by genes may well have genes called gene1 and gene2, but it has no words in their columns.
    named = any(name.lower().startswith("site") for name in genes) or (
        len(genes) == 2 and any(_is_gene(row[found["first genes"].position]) for row in look.rows.head)
    )
    if not named or not {"samples", "patients"} & found.keys():
        return None
    why = "it has columns for samples and for the genes at a variant's ends"
    return Description(look, "structural variants", "likely", why, "a row for each variant", tuple(found.values()))


def read(found: Description) -> Events:
    status, ends = found.position("status"), [*found.having("first genes"), *found.having("second genes")]
    events = Events(found.look.name, found.format, {column.role: column.name for column in found.columns})
    for line, sample, cells in listed_rows(found, events):
        # STAR-Fusion puts the gene's ID behind its symbol.
        genes = dict.fromkeys(cells[end.position].partition("^")[0].strip() for end in ends)
        mark = Mark("structural", status=None if status is None else cells[status].strip())
        events.add(line, sample, [gene for gene in genes if gene] or [""], mark)
    return events


FORMAT = Format("alterations", describe, read)
