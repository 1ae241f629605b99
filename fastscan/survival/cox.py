"""The stratified Cox model with Breslow's ties, and with delayed entry."""

from typing import NamedTuple

import numpy as np


class CoxFit(NamedTuple):
    coefficients: np.ndarray
    log_likelihood: float
    #: Each patient's risk times the baseline hazard that accrued while they were followed, deaths at the end included.
    exposure: np.ndarray
    converged: bool


class _Stratum:
    """A patient is at risk at the moments of death from `first` up to, but not at, `stop`."""

    def __init__(self, members: np.ndarray, time: np.ndarray, dead: np.ndarray, entry: np.ndarray | None) -> None:
        self.members, self.dead = members, dead
        moments, self.deaths = np.unique(time[dead], return_counts=True)
        self.stop = np.searchsorted(moments, time, side="right")
        self.first = np.zeros_like(self.stop) if entry is None else np.searchsorted(moments, entry, side="right")
        self._staying = np.searchsorted(time, moments)
        self._late = np.flatnonzero(self.first)
        self._late = self._late[np.argsort(self.first[self._late], kind="stable")]
        self._awaited = np.searchsorted(self.first[self._late], np.arange(len(moments)), side="right")

    def at_risk(self, values: np.ndarray) -> np.ndarray:
        """The sum of `values` over those at risk at each moment."""
        staying = np.cumsum(values[::-1], axis=0)[::-1][self._staying]
        if not len(self._late):
            return staying
        late = np.concatenate([values[self._late], np.zeros_like(values[:1])])
        return np.asarray(staying - np.cumsum(late[::-1], axis=0)[::-1][self._awaited])


class RiskSets:
    """Who is followed at each death, within each stratum: those with entry < moment <= time."""

    def __init__(self, time: np.ndarray, dead: np.ndarray, strata: np.ndarray, entry: np.ndarray | None = None) -> None:
        self._dead = dead
        order = np.lexsort([time, strata])
        self._strata = [
            _Stratum(own, time[own], dead[own], None if entry is None else entry[own])
            for own in np.split(order, np.flatnonzero(np.diff(strata[order])) + 1)
            if dead[own].any()
        ]

    def fit(self, design: np.ndarray, ridge: np.ndarray | float = 0.0, start: np.ndarray | None = None) -> CoxFit:
        """Newton's method with step halving. Under separation the likelihood still converges.

        A tiny `ridge` on each coefficient keeps separated ones from costing the others their precision.
        """
        penalty = np.broadcast_to(ridge, design.shape[1])
        parts = [(own, np.flatnonzero(design[own.members].any(axis=0))) for own in self._strata]
        blocks = [(own, used, design[np.ix_(own.members, used)]) for own, used in parts]
        coefficients = np.zeros(design.shape[1]) if start is None else start
        value, exposure, information = self._evaluate(blocks, coefficients, penalty)
        for _ in range(60):
            score = design.T @ (self._dead - exposure) - penalty * coefficients
            step = np.linalg.lstsq(information, score, rcond=1e-13)[0] if len(score) else score
            gain = step @ score
            for _ in range(40):
                trial = self._evaluate(blocks, coefficients + step, penalty)
                if value - 1e-9 <= trial[0] < np.inf:
                    break
                step = step / 2
            else:
                return CoxFit(coefficients, value, exposure, bool(gain < 1e-6))
            coefficients, (value, exposure, information) = coefficients + step, trial
            if gain < 1e-11:
                return CoxFit(coefficients, value, exposure, True)
        return CoxFit(coefficients, value, exposure, bool(gain < 1e-6))

    def _evaluate(
        self, blocks: list[tuple[_Stratum, np.ndarray, np.ndarray]], coefficients: np.ndarray, penalty: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        value, exposure, information = -penalty @ coefficients**2 / 2, np.zeros(len(self._dead)), np.diag(penalty)
        for stratum, used, own in blocks:
            predictor = own @ coefficients[used]
            predictor = np.maximum(predictor - predictor.max(), -600)
            risk = np.exp(predictor)
            at_risk, deaths = stratum.at_risk(risk), stratum.deaths
            if not (at_risk > 0).all():  # a wild step, after which the late entrants' risks swamp the others'
                return -np.inf, exposure, information
            means = stratum.at_risk(risk[:, None] * own) / at_risk[:, None]
            value += predictor @ stratum.dead - deaths @ np.log(at_risk)
            hazard = np.append(0, np.cumsum(deaths / at_risk))
            exposure[stratum.members] = exposed = risk * (hazard[stratum.stop] - hazard[stratum.first])
            information[np.ix_(used, used)] += own.T @ (own * exposed[:, None]) - means.T @ (means * deaths[:, None])
        return float(value), exposure, information
