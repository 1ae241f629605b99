"""Whose each sample is, and what to say when IDs do not meet."""

from collections.abc import Collection, Iterable, Sequence

from fastscan.errors import InputError, examples
from fastscan.io.recognition import barcodes
from fastscan.io.recognition.columns import PATIENT, SAMPLE
from fastscan.io.text.tables import Table
from fastscan.io.text.values import folded, is_missing
from fastscan.messages import log


class Patients:
    """A barcode names its patient. Other samples are linked to theirs by any input that has both IDs."""

    def __init__(self) -> None:
        self._links: dict[str, str] = {}

    def of(self, sample: str) -> str:
        return barcodes.patient_of(self._links.get(sample, sample))

    def link(self, pairs: Iterable[tuple[str, str]], source: str) -> None:
        """Inputs may name a patient differently, as GDC does by UUID, so the first to link a sample stands."""
        own: dict[str, str] = {}
        for sample, patient in pairs:
            if is_missing(patient) or barcodes.patient_of(sample) != sample:
                continue
            if own.setdefault(sample, patient) != patient:
                raise InputError(
                    f"{source} gives the sample {sample} two patients, {own[sample]} and {patient}. Correct it."
                )
        renamed = {patient: self._links[sample] for sample, patient in own.items() if sample in self._links}
        self._links = {sample: renamed.get(patient, patient) for sample, patient in own.items()} | self._links

    def link_table(self, table: Table, ids: str | None = None, others: Collection[str] = ()) -> None:
        """`ids` is the column by which the table meets other inputs. `others` are used for something else."""
        patient = table.find(*PATIENT)
        if patient is None or patient in others or set(table.text(patient)) in ({"0", "1"}, {"yes", "no"}):
            return
        sample = ids if ids in table.header and ids != patient else table.find(*SAMPLE)
        if sample is not None:
            pairs = list(zip(table.text(sample), table.text(patient), strict=True))
            # Where inputs are named by patient, a sample's number must not be taken for another patient's.
            taken = set(table.text(patient)) if ids == patient else ()
            self.link(((own, whose) for own, whose in pairs if own and own not in taken), table.name)


def likely_cause(left: Collection[str], right: Collection[str]) -> str | None:
    causes = {
        "letter case": str.casefold,
        "punctuation, or by an X that R put in front": lambda name: folded(name).removeprefix("x"),
        "leading zeros, which spreadsheets remove": lambda name: name.removesuffix(".0").lstrip("0"),
        "a family ID in front": lambda name: name.rpartition("_")[2],
    }
    for cause, simplified in causes.items():
        own, theirs = set(map(simplified, left)), set(map(simplified, right))
        if 2 * len(own & theirs) > min(len(set(left)), len(set(right))):
            return f"They seem to differ by {cause}: make them equal."
    for longer, shorter in ((left, set(right)), (right, set(left))):
        stems = {name[:at] for name in longer for at, mark in enumerate(name) if mark in "-_."}
        if 2 * len(stems & shorter) > min(len(longer), len(shorter)):
            return (
                "The one seems to name samples and the other their patients: give a table with both, "
                "SAMPLE_ID and PATIENT_ID."
            )
    return None


def check_overlap(shared: int, left: tuple[str, Sequence[str]], right: tuple[str, Sequence[str]]) -> None:
    """Each side is an input's name and its patients. One may well be a part of the other."""
    (one, own), (other, theirs) = left, right
    looks = (
        f"The first has {len(own):,} IDs like {examples(own[:3])}; the second has {len(theirs):,} like "
        f"{examples(theirs[:3])}."
    )
    if not shared:
        advice = "Check that the files belong together; --id names the ID column, and --samples-in turns a matrix."
        raise InputError(f"{one} and {other} share 0 samples. {looks} {likely_cause(own, theirs) or advice}")
    if shared < 0.8 * min(len(own), len(theirs)):
        log.warning(f"Only {shared:,} samples are in both {one} and {other}. {looks} Check their IDs.")
