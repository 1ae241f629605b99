"""What the text in a cell means."""

import math
import re
import unicodedata
from collections.abc import Iterable

from fastscan.errors import InputError

_MISSING = frozenset(
    "|na|n/a|n.a.|nan|null|none|nil|.|-|--|'--|?|#n/a|#na|<na>|missing|unknown|unk|not available|not reported|"
    "not applicable|[not available]|[not applicable]|[unknown]|[not evaluated]|[discrepancy]|[pending]|"
    "not allowed to collect|not collected|not released|"
    "\\n|\u2013|\u2014".split("|")
)
_TRUTH = {"true": 1.0, "false": 0.0}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_COMMA_DECIMAL = re.compile(r"[+-]?(\d+|\d{1,3}(\.\d{3})+),\d+([eE][+-]?\d+)?", re.ASCII)
_COMMA_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?", re.ASCII)
_POINT_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+", re.ASCII)
_SPACED_GROUPS = re.compile(r"[+-]?\d{1,3}([ '\u00a0\u202f\u2019]\d{3})+([.,]\d+)?", re.ASCII)
_INVISIBLE = str.maketrans("\u2010\u2011\u2013", "---", "\u00ad\u200b\u200c\u200d\u2060\ufeff")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|sept|oct|nov|dec)"
_DATE = re.compile(
    rf"\d\d?[-. /]{_MONTH}([-. /]\d{{2,4}})?|{_MONTH}[- /]\d\d?|\d\d?[/.]\d\d?[/.]\d{{2,4}}|\d\d?-\d\d?-\d{{4}}|"
    rf"(\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[/.]\d\d?[/.]\d{{4}})([ T]\d.*)?|"
    rf"\d\d? ?{_MONTH}[a-z]* ?\d{{4}}|{_MONTH}[a-z]* \d\d?, \d{{4}}",
    re.IGNORECASE,
)


def is_missing(text: str) -> bool:
    return text.strip().casefold() in _MISSING


def is_infinite(text: str) -> bool:
    """As R and spreadsheets leave it after a division by zero, or the maximum of nothing."""
    return text.strip().casefold().lstrip("+-") in ("inf", "infinity", "#div/0!", "#value!", "#num!", "#ref!")


def plain_label(text: str) -> str:
    """A label without the invisible differences that pasting brings: odd spaces, hyphens and composed letters."""
    text = unicodedata.normalize("NFKC", text).translate(_INVISIBLE)
    return " ".join(text.split())


def looks_like_date(name: str) -> bool:
    return _DATE.fullmatch(name) is not None


def looks_like_number(text: str) -> bool:
    return _PLAIN.fullmatch(text.strip().replace(",", ".")) is not None


def folded(name: str) -> str:
    """A column name without its letter case and punctuation."""
    return re.sub(r"[\s_.\-#]+", "", name.casefold())


class NumberReader(dict[str, float]):
    """Maps cells to numbers, and remembers the common ones. Raises KeyError for anything else.

    A comma is a decimal mark unless the value can only be grouped in thousands. Values such as 1,234 can be
    either, so `check` must be called at the end to confirm that other values settled it.
    """

    def __init__(self, decimal: str | None) -> None:
        super().__init__()
        self._decimal = decimal
        self._seen: dict[str, str] = {}
        self._marks: set[str] = set()

    def mark_missing(self, marks: Iterable[str]) -> None:
        """A file's own words for a missing value, such as -999."""
        self._marks.update(marks)

    def __missing__(self, cell: str) -> float:
        if cell.strip() in self._marks:
            self[cell] = math.nan
            return math.nan
        text = cell.strip().replace("\u2212", "-")
        if _SPACED_GROUPS.fullmatch(text):
            text = re.sub(r"[^\d.,+-]", "", text)
        if "," in text or text.count(".") > 1:
            text = self._without_commas(text)
        elif _POINT_GROUPS.fullmatch(text):
            self._seen.setdefault("points", text)
            text = text.replace(".", "") if self._decimal == "comma" else text
        if _PLAIN.fullmatch(text) and math.isfinite(number := float(text)):
            pass
        elif is_missing(text):
            number = math.nan
        else:
            number = _TRUTH[text.casefold()]
        if len(self) < 200_000:
            self[cell] = number
        return number

    def _without_commas(self, text: str) -> str:
        decimal, grouped = _COMMA_DECIMAL.fullmatch(text), _COMMA_GROUPS.fullmatch(text)
        if grouped and (self._decimal == "point" or not decimal):
            self._seen.setdefault("grouped", text)
            return text.replace(",", "")
        if self._decimal != "point" and (decimal or _POINT_GROUPS.fullmatch(text)):
            self._seen.setdefault("either" if grouped else "comma", text)
            return text.replace(".", "").replace(",", ".")
        return text

    def check(self, place: str) -> None:
        seen = self._seen
        doubtful = seen.get("points") if "comma" in seen else None
        if "either" in seen and ("comma" not in seen or "grouped" in seen):
            doubtful = seen["either"]
        if doubtful and self._decimal is None:
            raise InputError(
                f"{place}: {doubtful!r} may have a decimal mark or a thousands separator. Give --decimal point or "
                "--decimal comma."
            )


class WordReader(NumberReader):
    """Reads every cell as its place in `words`, for a matrix whose cells are not numbers."""

    def __init__(self) -> None:
        super().__init__(None)
        self.words: list[str] = []

    def __missing__(self, cell: str) -> float:
        self[cell] = len(self.words)
        self.words.append(cell.strip())
        return self[cell]
