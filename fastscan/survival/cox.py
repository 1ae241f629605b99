"""The stratified Cox model with Breslow's ties."""

from typing import NamedTuple

import numpy as np


class CoxFit(NamedTuple):
    coefficients: np.ndarray
    log_likelihood: float
    #: Each patient's risk times the stratum's baseline cumulative hazard, deaths at that time included.
    exposure: np.ndarray
    converged: bool


class RiskSets:
    """Who is still followed at each death, within each stratum."""

    def __init__(self, time: np.ndarray, dead: np.ndarray, strata: np.ndarray) -> None:
        self._dead = dead
        order = np.lexsort([time, strata])
        self._strata = []
        for members in np.split(order, np.flatnonzero(np.diff(strata[order])) + 1):
            _, starts, moment = np.unique(time[members], return_index=True, return_inverse=True)
            self._strata.append((members, starts, moment, np.bincount(moment, dead[members])))

    def fit(self, design: np.ndarray) -> CoxFit:
        """Newton's method with step halving. Under separation the likelihood still converges."""
        coefficients = np.zeros(design.shape[1])
        value, exposure, information = self._evaluate(design, coefficients)
        for _ in range(60):
            score = design.T @ (self._dead - exposure)
            step = np.linalg.lstsq(information, score, rcond=1e-13)[0] if len(score) else score
            gain = step @ score
            for _ in range(40):
                trial = self._evaluate(design, coefficients + step)
                if trial[0] >= value - 1e-9:
                    break
                step = step / 2
            else:
                break
            coefficients, (value, exposure, information) = coefficients + step, trial
            if gain < 1e-11:
                return CoxFit(coefficients, value, exposure, True)
        return CoxFit(coefficients, value, exposure, False)

    def _evaluate(self, design: np.ndarray, coefficients: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        value, exposure = 0.0, np.zeros(len(design))
        information = np.zeros((design.shape[1],) * 2)
        for members, starts, moment, deaths in self._strata:
            own = design[members]
            predictor = own @ coefficients
            predictor = np.maximum(predictor - predictor.max(), -600)
            risk = np.exp(predictor)
            at_risk = np.cumsum(risk[::-1])[::-1][starts]
            means = np.cumsum((risk[:, None] * own)[::-1], axis=0)[::-1][starts] / at_risk[:, None]
            value += predictor @ self._dead[members] - deaths @ np.log(at_risk)
            exposure[members] = risk * np.cumsum(deaths / at_risk)[moment]
            information += own.T @ (own * exposure[members, None]) - means.T @ (means * deaths[:, None])
        return value, exposure, information
