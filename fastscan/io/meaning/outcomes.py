"""Yes-or-no columns: deaths, progression, cases and controls."""

import re
from collections import Counter

import numpy as np

from fastscan.errors import InputError
from fastscan.io.text.tables import Table
from fastscan.messages import log

_YES = "dead|deceased|died|death|event|yes|y|t|case|cases|affected|progressed|progression|recurred|relapsed"
_NO = "alive|living|censored|censor|no|n|f|control|controls|unaffected|not progressed|diseasefree|no event"
_WORDS = dict.fromkeys(_YES.split("|"), 1.0) | dict.fromkeys(_NO.split("|"), 0.0) | {"recurred/progressed": 1.0}
_ANSWERS = ("yes", "y", "t", "no", "n", "f")
_OPPOSITE = re.compile(r"cens|cnsr|alive|living|survived|^(is_?)?control$", re.IGNORECASE)


def read_outcome(table: Table, column: str, coding: str | None, option: str) -> np.ndarray:
    """1, 0 or NaN for each row. `coding` is the value of `option`, which settles numeric codes."""
    values, words = table.numbers_and_words(column)
    cells = table.text(column)
    values[values == -9] = np.nan
    codes = set(values[~np.isnan(values)])
    if coding is None and {0, 1, 2} <= codes:
        raise InputError(
            f"{table.name}, column {column}: 0, 1 and 2 all occur. If 2 means yes, 1 no and 0 missing, as in PLINK, "
            f"give {option} 1/2. Otherwise recode the column as 0/1."
        )
    if coding == "1/2" or (coding is None and 2 in codes and 0 not in codes):
        values = np.where(values == 0, np.nan, values - 1)
    answers = ~words | np.array([cell.casefold() in _ANSWERS for cell in cells], bool)
    for row in np.flatnonzero(words):
        prefixed = re.match(r"([01]):", cells[row])  # cBioPortal's 1:DECEASED
        values[row] = float(prefixed[1]) if prefixed else _WORDS.get(cells[row].casefold(), np.inf)
    if len(unknown := np.flatnonzero(~np.isin(values, (0, 1)) & ~np.isnan(values))):
        raise InputError(
            f"{table.place(unknown[0], column)}: {cells[unknown[0]][:60]!r} is neither yes nor no. Use 0/1, 1/2, "
            "TRUE/FALSE, dead/alive or case/control, and NA where it is unknown."
        )
    if coding == "1/0":
        values[answers] = 1 - values[answers]
    elif coding is None and _OPPOSITE.search(column) and not np.isnan(values[answers]).all():
        log.warning(
            f"{table.name}: the column {column} is read with 1, true or yes for an event or a case, though its name "
            f"suggests censoring or the opposite. If so, give {option} 1/0; if not, {option} 0/1."
        )
    meanings = ["missing" if np.isnan(value) else "yes" if value else "no" for value in values]
    counts = sorted(Counter(zip(cells, meanings, strict=True)).items())
    log.info(f"{column}: " + ", ".join(f"{cell or 'empty'} = {meaning} ({n:,})" for (cell, meaning), n in counts) + ".")
    return values
