"""Alterations listed one a row: MAF, the tables of VEP, ANNOVAR, ICGC, COSMIC and Xena, and long copy number."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

from fastscan.errors import InputError
from fastscan.io.contents.events import Events, Mark
from fastscan.io.recognition import columns as known
from fastscan.io.recognition import terms
from fastscan.io.recognition.description import Column, Description, Format
from fastscan.io.recognition.look import Look
from fastscan.io.text.rows import Rows
from fastscan.io.text.tables import find_column
from fastscan.io.text.values import is_missing, looks_like_number
from fastscan.messages import log

#: These name an annotator's output, which may be of one sample and so have no column for it.
_CONSEQUENCES = ("Variant_Classification", "Consequence", "consequence_type", *known.annovar("ExonicFunc"))
_ROLES = {
    "genes": known.GENE,
    "samples": (*known.SAMPLE, "ModelID", "DepMap_ID", "IND"),
    "patients": known.PATIENT,
    "kind": (*_CONSEQUENCES, "effect", "One_Consequence", "ANN[*].EFFECT", "Mutation Description"),
    "region": known.annovar("Func"),
    "filter": ("FILTER", "FILTERS", "judgement"),
    "status": ("Mutation_Status", "SV_Status"),
    "validation": ("Validation_Status",),
    "flags": ("GDC_FILTER",),
    "extra": ("Extra",),
}
#: These may hold classes or values, or something else. Their cells decide.
_VAGUE = (
    "mutation_type variant_class class annotation Value alteration alteration_type CN CNA CNV SCNA copy_number "
    "CN_status gistic mutated is_mutated altered mutation present call status state event type Variant_Type"
).split()
#: Beside a class, only these can say that a row does not count. The others may be about something else.
_FLAGS = "Value mutated is_mutated altered mutation present call".split()
#: These may be clinical, so they hold values only if there is nothing else.
_CLINICAL = ("status", "state", "event", "type", "class")
_LISTS = "a row for each gene and sample"


def describe(look: Look) -> Description | None:
    if not look.may_be_list:
        return None
    rows = look.rows
    found = known.named_columns(rows.header, dict(_ROLES))
    annotated = "region" in found or find_column(rows.header, *_CONSEQUENCES)
    if "genes" not in found or not (annotated or {"samples", "patients"} & found.keys()):
        return None
    if (symbols := find_column(rows.header, *known.SYMBOL)) and _holds_ids(rows, found["genes"]):
        found["genes"] = Column(rows.header.index(symbols), symbols, "genes")
    if find_column(rows.header, "Fusion") and "kind" not in found:
        return Description(look, "structural variants", "likely", "it lists fusions", _LISTS, tuple(found.values()))
    found |= _by_cells(rows, found)
    name = "mutation list" if "value" not in found or "kind" in found else "long table of calls or copy number"
    why = "it has a column of genes, and one of " + ("consequences" if annotated else "samples")
    layout = _LISTS if {"samples", "patients"} & found.keys() else "a row for each variant of one sample"
    return Description(look, name, "likely", why, layout, tuple(found.values()))


def _holds_ids(rows: Rows, column: Column) -> bool:
    return any(re.fullmatch(r"ENS[A-Z]*G\d+(\.\d+)?|\d+", row[column.position]) for row in rows.head)


def _by_cells(rows: Rows, found: dict[str, Column]) -> dict[str, Column]:
    """The columns of classes and of values that no sure name has settled."""
    taken = {column.position for column in found.values()}
    free = [at for at in range(len(rows.header)) if at not in taken and rows.header[at]]
    names = [rows.header[at] for at in free]
    vague = [free[names.index(name)] for name in filter(None, (find_column(names, own) for own in _VAGUE))]
    added: dict[str, Column] = {}
    for at in dict.fromkeys([*vague, *free[:200]]):
        cells = [row[at] for row in rows.head if not is_missing(row[at])]
        classes = [{terms.class_of(part) for part in terms.parts_of(cell)} - {None} for cell in cells]
        answers = all(terms.squeezed(cell) in ("true", "false", "yes", "no", "y", "n") for cell in cells)
        if all(map(looks_like_number, cells)) or answers:
            # A place or an ID is no value, and nor is a number that merely stands beside a class.
            alone = len(free) == 1 and not re.search("id|pos|start|chr", rows.header[at], re.I)
            named = at in vague and not find_column([rows.header[at]], *_CLINICAL)
            if (cells and (named or alone)) or find_column([rows.header[at]], "Value"):
                added.setdefault("value", Column(at, rows.header[at], "value"))
        elif "kind" not in found and "region" not in found:
            telling = 2 * sum(bool(own - {"other", "unaltered", "unmeasured"}) for own in classes) > len(cells)
            if telling or (at in vague and (any(classes) or vague.index(at) < 1 or len(free) == 1)):
                column, precise = (
                    Column(at, rows.header[at], "kind"),
                    any(own - {"unspecified", "deletion"} for own in classes),
                )
                added.setdefault("kind" if precise else "rough", column)
    if rough := added.pop("rough", None):
        added.setdefault("kind", rough)
    if (
        {"kind", "region"} & (found | added).keys()
        and "value" in added
        and not find_column([added["value"].name], *_FLAGS)
    ):
        del added["value"]
    return added


def listed_rows(found: Description, events: Events) -> Iterator[tuple[int, str, list[str]]]:
    """Each row's line, sample and cells. What the file says of patients, and of who was assayed, goes to `events`."""
    rows, patient, extra = found.look.rows, found.position("patients"), found.position("extra")
    sample = next(iter([*found.having("samples"), *found.having("patients")]), None)
    own = re.sub(
        r"(\.(gz|bgz|txt|tsv|csv|maf|vcf|vep|hg\d+_multianno|avinput))+$", "", Path(rows.name).name, flags=re.I
    )
    for line, cells in rows:
        if sample is None:
            name = own if extra is None else _entry(cells[extra], "IND") or own
        elif not (name := cells[sample.position].strip()):
            raise InputError(f"{rows.name}, line {line}, column {sample.name}: the sample is missing. Fill it in.")
        if patient is not None and name not in events.patients and not is_missing(cells[patient]):
            events.patients[name] = cells[patient].strip()
        yield line, name, cells
    if sample is None and set(events.samples) <= {own}:
        log.info(f"{rows.name} has no column of samples, so it is taken as the one sample {own}.")
        events.samples.setdefault(own, 0)
        events.assayed = [own]
    declared = [line.partition(":")[2].split() for line in rows.comments if line.startswith("#sequenced_samples:")]
    if declared:
        events.assayed = [name for names in declared for name in names]


def read(found: Description) -> Events:
    events = Events(
        found.look.name, found.format, {own.role: own.name for own in found.columns}, found.look.rows.decimal
    )
    genes_of, kind_of = _genes_reader(found), _kind_reader(found)
    places = [found.position(field) for field in Mark._fields[1:]]
    for line, sample, cells in listed_rows(found, events):
        mark = Mark(kind_of(cells), *(None if at is None else cells[at].strip() for at in places))
        events.add(line, sample, genes_of(cells), mark)
    return events


def _entry(extra: str, key: str) -> str:
    """From VEP's last column, which holds KEY=value;KEY=value."""
    return match[1] if (match := re.search(rf"(?:^|;){key}=([^;]*)", extra)) else ""


def _genes_reader(found: Description) -> Callable[[list[str]], list[str]]:
    (column,), extra = found.having("genes"), found.position("extra")
    at = column.position
    if find_column([column.name], *known.annovar("Gene")):  # overlapping genes, some with details in brackets
        return lambda cells: list(dict.fromkeys(re.split(r"[;,]|\\x3b", re.sub(r"\(.*?\)", "", cells[at].strip()))))
    if extra is not None:
        return lambda cells: [_entry(cells[extra], "SYMBOL") or cells[at].strip()]
    return lambda cells: [cells[at].strip()]


def _kind_reader(found: Description) -> Callable[[list[str]], str | None]:
    kind, region = found.position("kind"), found.position("region")
    if found.format == "structural variants":
        return lambda cells: "structural"
    exonic = any(find_column([own.name], *known.annovar("ExonicFunc")) for own in found.having("kind"))
    if not exonic and (kind is not None or region is None):
        return lambda cells: None if kind is None else cells[kind].strip()

    def annovar(cells: list[str]) -> str:
        """ANNOVAR gives a variant's region, and only for exonic ones their effect on the protein."""
        effect = "" if kind is None or cells[kind].strip() in ("", ".", "NA") else cells[kind].strip()
        regions = terms.parts_of(cells[region]) if region is not None else [] if effect else ["nonexonic"]
        return ";".join(
            dict.fromkeys([*(own for own in regions if not (effect and own == "exonic")), *terms.parts_of(effect)])
        )

    return annovar


FORMAT = Format("alterations", describe, read)
