"""Which words for an alteration count as a mutation, and which as a change in copy number."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fastscan.errors import InputError, examples, suggestion
from fastscan.io.recognition import terms
from fastscan.messages import log

_GROUPS = {"truncating": terms.TRUNCATING, "nonsilent": terms.NONSILENT} | {
    name: {name} for name in "missense nonsense frameshift splice nonstop inframe structural silent noncoding".split()
}
_NOT_PROTEIN = {"silent", "noncoding"}


class Counted(NamedTuple):
    """The values of --classes and --filters."""

    classes: Sequence[str] = ()
    filters: Sequence[str] = ()


class Verdict(NamedTuple):
    #: 1, 0, or NaN if the word says that nothing was measured.
    mutation: float
    #: On GISTIC's scale.
    level: float


class Verdicts(NamedTuple):
    of: dict[str, Verdict]
    mutations: bool
    copy_number: bool


def tabulated(counts: Mapping[str, int], most: int = 20) -> str:
    return examples((f"{label or 'empty'} ({count:,})" for label, count in Counter(counts).most_common()), most)


def judged(counts: Mapping[str, int], source: str, column: str, wanted: Sequence[str]) -> Verdicts:
    """A verdict on each label, of which `counts` says how often it occurs. Each kind of verdict is logged."""
    classes = {label: {terms.class_of(part) for part in terms.parts_of(label)} or {None} for label in counts}
    seen = {name for own in classes.values() for name in own}
    of_copies = bool(seen & (terms.LEVELS.keys() - {"deletion"})) or (
        "deletion" in seen
        and (seen <= {"deletion", "unaltered"} or bool(re.search("cn|copy", column, re.IGNORECASE)))
        and not re.search("variant|mutation", column, re.IGNORECASE)
    )
    names, groups = _chosen(wanted)
    verdicts, told = {}, {kind: dict[str, int]() for kind in ("counted", "out", "unknown", "copies")}
    for label, own in classes.items():
        levels = [terms.LEVELS[name] for name in own if name in terms.LEVELS and of_copies]
        own = {
            "unspecified" if name == "deletion" else name for name in own if not (of_copies and name in terms.LEVELS)
        }
        own -= {"unspecified"} if own & _NOT_PROTEIN else set()
        unknown = None in own and not own & terms.NONSILENT
        named = any(terms.squeezed(part) in names for part in terms.parts_of(label))
        counts_as_one = named or bool(own & groups) or (unknown and not wanted)
        verdicts[label] = Verdict(
            *(math.nan,) * 2 if own == {"unmeasured"} else (counts_as_one, max(levels, key=abs, default=0))
        )
        if levels:
            told["copies"][label] = counts[label]
        if own - {"unaltered", "unmeasured"}:
            told["unknown" if unknown and not named else "counted" if counts_as_one else "out"][label] = counts[label]
    _report(told, source, column, chosen=bool(wanted))
    return Verdicts(verdicts, not of_copies or any(told[kind] for kind in ("counted", "out", "unknown")), of_copies)


def _chosen(wanted: Sequence[str]) -> tuple[set[str], set[str]]:
    """The labels that count, and the classes."""
    if not wanted:
        return set(), set(terms.NONSILENT)
    names = {terms.squeezed(name) for name in wanted}
    # Only where a class has one label in each vocabulary does that label stand for it in all.
    alike = {own for name in wanted if (own := terms.class_of(name)) in ("missense", "nonsense", "structural")}
    return names, {own for name in names for own in _GROUPS.get(name, ())} | {str(own) for own in alike}


def _report(told: dict[str, dict[str, int]], source: str, column: str, *, chosen: bool) -> None:
    reason = "not among --classes" if chosen else "silent or non-coding"
    for kind, words in (("counted", "counted"), ("out", f"left out as {reason}"), ("copies", "read as copy number")):
        if told[kind]:
            log.info(f"{source}: {words}: {tabulated(told[kind])}.")
    if told["unknown"]:
        log.warning(
            f"{source}: these classes{f' in {column}' * bool(column)} are not known, and "
            f"{'are left out' if chosen else 'count as mutations'}: {tabulated(told['unknown'])}. --classes names "
            "those that count, as in --classes nonsilent,OTHER."
        )


def check_classes(wanted: Sequence[str], labels: Sequence[str]) -> None:
    """Refuses a name in --classes that is neither a known class nor among the inputs' `labels`."""
    present = {terms.squeezed(part): part for label in labels for part in terms.parts_of(label)}
    for name in wanted:
        if not labels:
            raise InputError(f"--classes {name} needs an input that has classes, such as a MAF. Leave it out.")
        if terms.squeezed(name) in present.keys() | _GROUPS.keys():
            continue
        if terms.class_of(name) is None:
            raise InputError(
                f"--classes names {name!r}, which no input has.{suggestion(name, [*present.values(), *_GROUPS])} Give "
                f"the inputs' own ({examples(present.values(), 12)}), or any of {', '.join(_GROUPS)}."
            )
        if terms.class_of(name) not in _chosen([name])[1]:
            log.warning(f"--classes names {name}, which no input has. Theirs are {examples(present.values(), 20)}.")
