"""The samples of VCF records: from text to calls and dosages."""

import numpy as np

from fastscan.io.contents.call_kernels import MISSING_ALLELE, NO_ALLELE
from fastscan.io.contents.variants import MISFIT
from fastscan.numerics.jit import inlined, kernel

#: The columns of a table of rows. From GT on they hold the field's place in FORMAT, or -1.
START, END, ALLELES, ALT, GT, DS, HDS, GP = range(8)
#: What stops the parser.
FEWER_SAMPLES, MORE_SAMPLES, NOT_A_VALUE, NO_SUCH_ALLELE, POLYPLOID = range(1, 6)
_TAB, _COLON, _COMMA, _DOT, _SLASH, _BAR, _PLUS, _MINUS, _ZERO, _E, _N = b"\t:,./|+-0en"
_LOWER_CASE = _SPACE = 32
_TENTHS = 10.0 ** np.arange(19)


@inlined
def _is_digit(letter: int) -> bool:
    return _ZERO <= letter <= _ZERO + 9


@inlined
def _ends_field(letter: int) -> bool:
    """Tabs and line ends are the only letters under a space."""
    return (letter == _COLON) | (letter < _SPACE)


@inlined
def _byte(text: np.ndarray, at: int) -> int:
    return np.int64(text[np.uint64(at)])  # type: ignore[return-value]


@inlined
def _number(text: np.ndarray, at: int) -> tuple[float, int]:
    """The number that starts here, NaN if there is none, and where it ends."""
    sign, digits, whole, places = 1.0, 0, 0, 0
    if _byte(text, at) == _MINUS:
        sign, at = -1.0, at + 1
    while _is_digit(_byte(text, at)) and digits < 9:
        whole, digits, at = 10 * whole + _byte(text, at) - _ZERO, digits + 1, at + 1
    if _byte(text, at) == _DOT:
        at += 1
        while _is_digit(_byte(text, at)):
            if digits < 17:
                whole, digits, places = 10 * whole + _byte(text, at) - _ZERO, digits + 1, places + 1
            at += 1
    if not digits:
        spelled = _byte(text, at) | _LOWER_CASE == _N and _byte(text, at + 1) | _LOWER_CASE == ord("a")
        return np.nan, at + (2 + (_byte(text, at + 2) | _LOWER_CASE == _N)) * spelled
    value = sign * whole / _TENTHS[places]
    if _byte(text, at) | _LOWER_CASE == _E:
        down, power = _byte(text, at + 1) == _MINUS, 0
        at += 1 + (down or _byte(text, at + 1) == _PLUS)
        while _is_digit(_byte(text, at)) and power < 1000:
            power, at = 10 * power + _byte(text, at) - _ZERO, at + 1
        value *= 10.0 ** float(-power if down else power)
    return value, at


@inlined
def _allele(text: np.ndarray, at: int) -> tuple[int, int]:
    if not _is_digit(_byte(text, at)):
        return MISSING_ALLELE, at + (_byte(text, at) == _DOT)
    index = 0
    while _is_digit(_byte(text, at)) and index < 1 << 20:
        index, at = 10 * index + _byte(text, at) - _ZERO, at + 1
    return index, at


@inlined
def _dosage(field: int, values: np.ndarray, count: int, alleles: int, alt: int) -> tuple[float, int]:
    """From a field's `count` values: the dosage, and the ploidy that they show (0 if none, -1 if they fit none)."""
    if field == DS:
        return (values[alt - 1], 0) if count == alleles - 1 else (np.nan, -1)
    if field == HDS:
        return (values[0] + (values[1] if count == 2 else 0), count) if alleles == 2 and count <= 2 else (np.nan, -1)
    if count != alleles and 2 * count != alleles * (alleles + 1):
        return np.nan, -1
    phred = False  # as VCF had them up to version 4.2
    for at in range(count):
        phred |= values[at] > 1.01
    total = copies = 0.0
    low = high = 0
    for at in range(count):
        chance = 10.0 ** (-0.1 * values[at]) if phred else values[at]
        total += chance
        copies += chance * ((at == alt) if count == alleles else int(low == alt) + int(high == alt))
        low, high = (0, high + 1) if low == high else (low + 1, high)
    return copies / total, 1 if count == alleles else 2


@inlined
def _beside_call(dosage: float, ploidy: int, first: int, second: int) -> tuple[float, int]:
    """The dosage on the scale of the call's ploidy, and the call's second allele. A missing call has no say."""
    if ploidy <= 0 or np.isnan(dosage):
        return dosage, second
    if first < 0 and second < 0:
        return dosage, NO_ALLELE if ploidy == 1 else MISSING_ALLELE
    return dosage * (1 if second == NO_ALLELE else 2) / ploidy, second


@kernel
def parse_samples(
    text: np.ndarray, rows: np.ndarray, values: np.ndarray, calls: np.ndarray, dosages: np.ndarray, marks: np.ndarray
) -> tuple[int, int, int, int]:
    """Fill a row of `calls`, and of `dosages` if that has any, for each of `rows`. `values` is workspace.

    The text ends in a line end. Returns a fault or 0, with its row, sample and place in the text.
    """
    for row in range(len(rows)):
        at, end, alleles, alt = rows[row, START], rows[row, END], rows[row, ALLELES], rows[row, ALT]
        call_place, ds_place, hds_place, gp_place = rows[row, GT], rows[row, DS], rows[row, HDS], rows[row, GP]
        for sample in range(calls.shape[1]):
            if at > end:
                return FEWER_SAMPLES, row, sample, at
            start, place, first, second = at, 0, MISSING_ALLELE, MISSING_ALLELE
            dosage, ploidy, source = np.nan, 0, GP + 1
            while True:
                field = DS if place == ds_place else HDS if place == hds_place else GP if place == gp_place else source
                if place == call_place:
                    at += _byte(text, at) == _BAR or _byte(text, at) == _SLASH  # VCF 4.4 may phase the first allele
                    (first, at), second = _allele(text, at), NO_ALLELE
                    if _byte(text, at) == _BAR or _byte(text, at) == _SLASH:
                        second, at = _allele(text, at + 1)
                        if _byte(text, at) == _BAR or _byte(text, at) == _SLASH:
                            return POLYPLOID, row, sample, start
                    if max(first, second) >= max(alleles, 2):
                        return NO_SUCH_ALLELE, row, sample, start
                elif field < source:
                    count, gap = 0, False
                    while True:
                        value, at = _number(text, at)
                        gap |= np.isnan(value)
                        if not gap and count < len(values):
                            values[count], count = value, count + 1
                        if _byte(text, at) != _COMMA:
                            break
                        at += 1
                    if count:
                        own, shown = _dosage(field, values, count, alleles, alt)
                        if not np.isnan(own):
                            dosage, ploidy, source = own, shown, field
                        elif shown < 0 and alleles > 1:
                            marks[row] |= MISFIT
                else:
                    while not _ends_field(_byte(text, at)):
                        at += 1
                letter, at, place = _byte(text, at), at + 1, place + 1
                if letter != _COLON:
                    break
            if letter != _TAB and at <= end:
                return NOT_A_VALUE, row, sample, start
            dosage, second = _beside_call(dosage, ploidy, first, second)
            calls[row, sample, 0] = first if first < 0 else first == alt
            calls[row, sample, 1] = second if second < 0 else second == alt
            if len(dosages):
                dosages[row, sample] = dosage
        if at < end:
            return MORE_SAMPLES, row, calls.shape[1], at
    return 0, 0, 0, 0


@kernel
def fill_dosages(field: int, values: np.ndarray, alleles: int, alt: int, calls: np.ndarray, dosages: np.ndarray) -> int:
    """The same from one field's values[sample], for the samples of one variant that have no dosage yet.

    Returns its marks.
    """
    marks = 0
    for sample in range(len(values)):
        count = 0
        while count < values.shape[1] and not np.isnan(values[sample, count]):
            count += 1
        if count and np.isnan(dosages[sample]):
            dosage, ploidy = _dosage(field, values[sample], count, alleles, alt)
            dosages[sample], calls[sample, 1] = _beside_call(dosage, ploidy, calls[sample, 0], calls[sample, 1])
            marks |= MISFIT * (ploidy < 0 and alleles > 1)
    return marks
