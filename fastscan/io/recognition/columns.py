"""The names that columns go by, the likeliest first. Letter case and punctuation do not count."""

import re
from collections.abc import Sequence

from fastscan.io.recognition.description import Column
from fastscan.io.text.tables import find_column
from fastscan.io.text.values import folded

_ANNOVAR_TABLES = ("refGene", "refGeneWithVer", "knownGene", "ensGene", "wgEncodeGencodeBasicV19")


def annovar(column: str) -> list[str]:
    return [f"{column}.{table}" for table in _ANNOVAR_TABLES]


SYMBOL = "Hugo_Symbol hugoGeneSymbol gene_symbol symbol hgnc_symbol gene_name".split()
GENE_ID = "gene_id Entrez_Gene_Id ensembl_gene_id Ensembl_ID gene_affected".split()
GENE = [*SYMBOL[:1], "gene", *SYMBOL[1:], *annovar("Gene"), "ANN[*].GENE", *GENE_ID]
SAMPLE = (
    "IID sample_id sample samples Tumor_Sample_Barcode sample_name sample_barcode sample_submitter_id "
    "samples.submitter_id tumor_sample tumour_sample tumor_id tumour_id icgc_specimen_id icgc_sample_id specimen_id"
).split()
PATIENT = (
    "patient_id _PATIENT patients bcr_patient_barcode patient_barcode case_submitter_id cases.submitter_id "
    "icgc_donor_id donor_id donor participant_id participant subject_id subject individual_id individual case_id"
).split()
#: Folded names of the columns that may hold the IDs of a table's rows.
ID_NAMES = tuple(
    dict.fromkeys(
        map(folded, [*SAMPLE[:5], *PATIENT[:3], "id", *SAMPLE[5:], *PATIENT[3:], "barcode", "segregant", "strain"])
    )
)
#: Folded names of the columns that describe a matrix's feature, and what fastscan calls each.
ANNOTATIONS = {
    **dict.fromkeys(("locusid", "geneid", "entrezgeneid", "entrezid", "entrez"), "locus_id"),
    **dict.fromkeys(("chr", "chrom", "chromosome"), "chromosome"),
    **dict.fromkeys(("pos", "position", "start"), "position"),
    "cytoband": "cytoband",
    "description": "description",
}
OTHER_ANNOTATIONS = frozenset(("end", "stop", "strand", "length", "cm", "mb"))
_CLINICAL = re.compile(
    r"(os|dfs|pfs|dss|dfi|pfi|rfs|efs|fu|followup|survival|overallsurvival|vital)(time|days|months|years|event|status)+"
    r"|os|pfs|dfs|time|status|event|dead|death|censor(ed)?|fustat|age(at.*|years)?|sex|gender|male|female|race|stage|"
    r"grade|daysto.*|smok(er|ing).*|cancertype|subtype|tmb|purity|ploidy"
)
_TIME = re.compile(r"(.*?)(time|days|months|years)+")
_JOINING = r"(entry|enrol+(ment|ed)?|seq(uenc(ing|ed))?(was)?(rep(ort(ed)?)?)?|cpt(rep|seq)|lefttrunc(ation)?)"
_WHEN = r"(time|date|days?|months?|mos|years?|yrs|age)"
_ENTRY = re.compile(
    rf"(os|study|cohort|delayed|dx)?{_JOINING}{_WHEN}+|{_WHEN}+(from(dx|diagnosis))?(to|at|of|atwhich)?(study)?"
    rf"{_JOINING}{_WHEN}*|(os|study|cohort|delayed)?entry|tstart|tentry|lefttrunc(ation)?"
)
_OVERALL = ("os", "overallsurvival", "survival", "", "fu", "followup")


def is_clinical(name: str) -> bool:
    return _CLINICAL.fullmatch(folded(name)) is not None


def named_columns(header: Sequence[str], roles: dict[str, Sequence[str]]) -> dict[str, Column]:
    """The column of each role that has one. No column gets two."""
    found: dict[str, Column] = {}
    for role, names in roles.items():
        free = [name for name in header if name not in {column.name for column in found.values()}]
        if name := find_column(free, *names):
            found[role] = Column(header.index(name), name, role)
    return found


def survival_pairs(header: Sequence[str]) -> list[tuple[str, str, bool]]:
    """(time, event, whether that is overall survival) for each pair of columns named like one."""
    pairs = []
    for column in header:
        if match := _TIME.fullmatch(folded(column)):
            stem = match[1]
            events = [f"{stem}{ending}" for ending in ("event", "status")] + ([stem] if stem else [])
            events += ("vital_status", "fustat", "death", "dead") if stem in _OVERALL else ()
            if event := find_column(header, *events):
                pairs.append((column, event, stem in _OVERALL))
    if (time := find_column(header, "_TIME_TO_EVENT")) and (event := find_column(header, "_EVENT")):
        pairs.append((time, event, True))
    return sorted(pairs, key=lambda pair: (not pair[2], not folded(pair[0]).startswith("os")))


def entry_columns(header: Sequence[str]) -> list[str]:
    """Those that say when a patient was enrolled or sequenced, as GENIE's AGE_AT_SEQ_REPORT and dx_cpt_rep_days do."""
    return [column for column in header if _ENTRY.fullmatch(folded(column))]


def split_times(header: Sequence[str]) -> dict[str, Column]:
    """GDC, TCGA's own tables and ICGC keep the times of the dead and of the living apart."""
    return named_columns(
        header,
        {
            "time of death": ("days_to_death", "death_days_to", "donor_survival_time"),
            "last follow-up": ("days_to_last_follow_up", "last_contact_days_to", "donor_interval_of_last_followup"),
            "vital status": ("vital_status", "donor_vital_status", "Overall_Survival_Status"),
        },
    )
