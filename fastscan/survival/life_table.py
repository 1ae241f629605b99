"""The United States life table for 2010, from age 60 (National Center for Health Statistics; public domain)."""

import numpy as np

# The chance of death within a year, per million, at ages 60 to 109.
# fmt: off
_FEMALE = (
    6613, 7169, 7773, 8444, 9208, 10110, 11148, 12250, 13376, 14569, 15912, 17467, 19183, 21138, 23301,
    25719, 28370, 31447, 34960, 38765, 42954, 47669, 53044, 59332, 66963, 75561, 84776, 94934, 106088,
    118281, 131547, 145904, 161356, 177886, 195454, 213997, 233428, 253635, 274483, 295817, 319345,
    343792, 369556, 396612, 424909, 454377, 484918, 516405, 548682, 581561,
)
_MALE = (
    11075, 11791, 12577, 13484, 14542, 15783, 17195, 18699, 20247, 21917, 23725, 25734, 28077, 30750,
    33815, 37090, 40540, 44677, 49227, 54348, 60110, 66576, 73449, 80709, 90777, 101080, 112324, 124544,
    137762, 151991, 167224, 183440, 200596, 218632, 237462, 256985, 277076, 297597, 318395, 339311,
    362221, 385684, 410129, 435516, 461786, 488867, 516671, 545087, 573989, 603231,
)
# fmt: on


def population_curve() -> tuple[np.ndarray, np.ndarray]:
    """Years since the 60th birthday, month by month, and -log of the mean of the two sexes' survival."""
    years = np.arange(12 * len(_MALE) + 1) / 12
    yearly = (np.cumsum([0, *-np.log1p(-np.array(deaths) / 1e6)]) for deaths in (_FEMALE, _MALE))
    curves = [np.exp(-np.interp(years, np.arange(len(hazard)), hazard)) for hazard in yearly]
    return years, 0.0 - np.log(np.mean(curves, axis=0))
