"""IDs that another program has rewritten."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from decimal import Decimal

from fastscan.errors import examples
from fastscan.messages import log

_NUMBER = re.compile(r"\d{1,30}(\.\d{0,30})?([eE]\+?\d\d?)?", re.ASCII)


def _as_number(name: str) -> str:
    """R writes 1e+05, pandas 100001.0, and spreadsheets drop leading zeros."""
    return format(Decimal(name).normalize(), "f") if _NUMBER.fullmatch(name) else name


def _as_column_name(name: str) -> str:
    """R puts X before a digit, and dots for punctuation."""
    return re.sub(r"\W", ".", re.sub(r"^X(?=\d)", "", name))


def bare_id(name: str) -> str:
    """PLINK joins FID and IID. An FID that is 0, or the IID again, says nothing."""
    half = name[: len(name) // 2]
    return half if name == f"{half}_{half}" else name.removeprefix("0_")


def _without_family(name: str) -> str:
    return bare if (bare := bare_id(name)) != name else name.partition("_")[2] or name


def respelled(own: Collection[str], theirs: Collection[str]) -> dict[str, str]:
    """Their spelling for each of `own` that has no equal among `theirs`, and just one that it was rewritten from."""
    own, theirs = set(own) - {""}, set(theirs)
    left, right, found = sorted(own - theirs), sorted(theirs - own), dict[str, str]()
    if not left or not right:
        return found
    for simplified in (_as_number, _as_column_name):
        mine, others = _by_key(own, simplified), _by_key(theirs, simplified)
        found = {mine[key]: others[key] for key in mine.keys() & others.keys() if mine[key] != others[key]} | found
    # A family ID is taken off only if that serves most IDs, as a prefix may as well tell people apart.
    if not found and own.isdisjoint(theirs):
        joined = {key: name for key, name in _by_key(theirs, _without_family).items() if key in own}
        bare = {name: key for key, name in _by_key(own, _without_family).items() if key in theirs}
        found = next((way for way in (joined, bare) if 2 * len(way) > min(len(own), len(theirs))), {})
    return dict(sorted(found.items()))


def _by_key(names: Collection[str], simplified: Callable[[str], str]) -> dict[str, str]:
    keys = {name: simplified(name) for name in names}
    counts = Counter(keys.values())
    return {key: name for name, key in keys.items() if counts[key] == 1}


def report_spellings(found: dict[str, str], source: str) -> None:
    if not found:
        return
    plain = all(bare_id(own) == bare_id(other) for own, other in found.items())
    (log.info if plain else log.warning)(
        f"{source}: {len(found):,} IDs are spelled otherwise than in the other input, and are taken as the same: "
        f"{examples((f'{own} for {other}' for own, other in found.items()), 3)}."
    )
