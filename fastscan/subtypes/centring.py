"""Centres dosages for the float32 screen, in two passes that stay in cache."""

import numpy as np

from fastscan.numerics.jit import kernel

#: Dosages are summed as whole numbers of this unit, which unlike floats may be added in any order.
_UNITS = np.float32(2**29)


@kernel
def centre(
    values: np.ndarray, columns: np.ndarray, centred: np.ndarray, squared: np.ndarray, tally: np.ndarray
) -> None:
    """For the people at `columns`: dosages less their mean, which a missing one takes, and the squares of those.

    tally[variant] gets the number of known dosages, their sum, and whether they vary.
    """
    people, zero = len(columns), np.float32(0)
    for variant in range(len(values)):
        own, squares, source = centred[variant], squared[variant], values[variant]
        if people == len(source):
            for person in range(people):
                own[person] = source[person]
        else:
            for person in range(people):
                own[person] = source[np.uint64(columns[person])]
        first = 0
        while first < people - 1 and np.isnan(own[first]):
            first += 1
        called, units, others, usual = 0, 0, 0, own[first]
        for person in range(people):
            known = not np.isnan(own[person])
            called += known
            others += known & (own[person] != usual)
            units += int(np.int32(np.rint((own[person] if known else zero) * _UNITS)))
        total = units / float(_UNITS)
        mean = np.float32(total / max(called, 1))
        for person in range(people):
            own[person] = zero if np.isnan(own[person]) else own[person] - mean
        for person in range(people):
            squares[person] = own[person] * own[person]
        tally[variant, 0], tally[variant, 1], tally[variant, 2] = called, total, others > 0
