"""Two-stage polytomous regression (Zhang et al. 2021): likelihood, Newton's method and score tests, in float64.

A *term* is a variable with its design Z; the intercepts are a term too. p is a person's chance of each subtype
before the outcome is seen and q after, and W = C(p) - C(q) with C(w) = diag(w) - w w'.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

_MOST_STEPS = 60
#: No linear predictor of a real fit comes near this; one that does is running off to infinity.
_RUNAWAY = 600.0


class NoConvergence(Exception):
    """The likelihood has no maximum that Newton's method can reach."""


class Term(NamedTuple):
    values: np.ndarray  # [people]
    design: np.ndarray  # [subtypes, columns]


class Outcomes:
    """`possible[person, subtype]` is all False for a control. Without controls the data are case-only."""

    def __init__(self, possible: np.ndarray, case_only: bool | None = None) -> None:
        self.possible, counts = possible, possible.sum(axis=1)
        self.case_only = bool(counts.all()) if case_only is None else case_only
        self.typed = np.flatnonzero(counts == 1)
        self.typed_as = possible[self.typed].argmax(axis=1)
        self.partly_typed = np.flatnonzero(counts > 1)

    def intercepts(self) -> tuple[Term, np.ndarray]:
        """The free intercepts, and their starting values. Case-only data fix the first at 0."""
        people, subtypes = self.possible.shape
        shares = np.bincount(self.typed_as, minlength=subtypes) + 0.5
        if self.case_only:
            return Term(np.ones(people), np.eye(subtypes)[:, 1:]), np.log(shares[1:] / shares[0])
        cases = self.possible.any(axis=1).sum()
        return Term(np.ones(people), np.eye(subtypes)), np.log(shares / shares.sum() * cases / (people - cases))


@dataclass
class Fit:
    """The model at one value of its parameters."""

    outcomes: Outcomes
    terms: Sequence[Term]
    estimate: np.ndarray

    def __post_init__(self) -> None:
        outcomes = self.outcomes
        self._variables = np.column_stack([term.values for term in self.terms])
        self._design = np.hstack([term.design for term in self.terms])
        self._owner = np.repeat(np.arange(len(self.terms)), [term.design.shape[1] for term in self.terms])
        effects = (self._design * self.estimate) @ np.eye(len(self.terms))[self._owner]
        eta = self._variables @ effects.T
        self.runaway = not np.abs(eta).max() < _RUNAWAY
        odds = np.exp(np.clip(eta, -_RUNAWAY, _RUNAWAY) if self.runaway else eta)
        total = odds @ np.ones(odds.shape[1]) + (not outcomes.case_only)
        shared = odds[outcomes.partly_typed] * outcomes.possible[outcomes.partly_typed]
        shared_total = shared @ np.ones(odds.shape[1])
        self.log_likelihood = float(
            eta[outcomes.typed, outcomes.typed_as].sum() + np.log(shared_total).sum() - np.log(total).sum()
        )
        #: q is kept only for the partly typed, as C(q) is 0 for everyone else.
        self.p, self.q = odds / total[:, None], shared / shared_total[:, None]

    @cached_property
    def residuals(self) -> np.ndarray:
        residuals = -self.p
        residuals[self.outcomes.typed, self.outcomes.typed_as] += 1
        residuals[self.outcomes.partly_typed] += self.q
        return residuals

    @cached_property
    def score(self) -> np.ndarray:
        return self.gradient(self.residuals)

    def gradient(self, slopes: np.ndarray) -> np.ndarray:
        """A function's derivatives by the parameters, from those by each person's linear predictors."""
        return ((slopes.T @ self._variables)[:, self._owner] * self._design).sum(axis=0)

    @cached_property
    def information(self) -> np.ndarray:
        """The observed information J."""
        return self._complete_information - self.missing_information

    @cached_property
    def missing_information(self) -> np.ndarray:
        return self._spread(self.q, self._variables[self.outcomes.partly_typed])

    @cached_property
    def _complete_information(self) -> np.ndarray:
        return self._spread(self.p, self._variables)

    def complete_information(self, weights: np.ndarray) -> np.ndarray:
        """The information if every marker were known, and each person counted `weights` times."""
        return self._spread(self.p, self._variables * np.sqrt(weights)[:, None])

    def _spread(self, chances: np.ndarray, variables: np.ndarray) -> np.ndarray:
        """The sum over people of D' C(chances) D."""
        count = len(self.terms)
        pairs = np.array(list(itertools.combinations_with_replacement(range(count), 2))).T
        moments = np.empty((count, count, chances.shape[1]))
        moments[*pairs] = moments[*pairs[::-1]] = (variables.T[pairs[0]] * variables.T[pairs[1]]) @ chances
        diagonal = np.einsum("abm,ma,mb->ab", moments[self._owner][:, self._owner], self._design, self._design)
        means = self._design.T @ chances.T
        means *= variables.T[self._owner]
        return diagonal - means @ means.T

    def covariance(self) -> np.ndarray:
        return linalg.cho_solve((self.cholesky(), True), np.eye(len(self.estimate)))

    def cholesky(self) -> np.ndarray:
        try:
            return np.linalg.cholesky(self.information)
        except np.linalg.LinAlgError:
            raise NoConvergence from None

    def newton_step(self) -> np.ndarray:
        for information in (self.information, self._complete_information):
            try:
                return linalg.cho_solve(
                    linalg.cho_factor(information, check_finite=False), self.score, check_finite=False
                )
            except linalg.LinAlgError:
                continue
        raise NoConvergence

    def weighted(self, design: np.ndarray) -> np.ndarray:
        """W Z for each person, as [people, subtypes, columns]."""
        result = self.p[:, :, None] * (design - (self.p @ design)[:, None])
        result[self.outcomes.partly_typed] -= self.q[:, :, None] * (design - (self.q @ design)[:, None])
        return result

    def with_term(self, term: Term) -> "Fit":
        """The same fit, seen as a point of the model that has one more term."""
        return Fit(self.outcomes, [*self.terms, term], np.append(self.estimate, np.zeros(term.design.shape[1])))

    def among(self, people: np.ndarray) -> "Fit":
        outcomes = Outcomes(self.outcomes.possible[people], self.outcomes.case_only)
        return Fit(outcomes, [Term(term.values[people], term.design) for term in self.terms], self.estimate)

    def score_test(self, term: Term) -> tuple[np.ndarray, np.ndarray]:
        """U and V of a further term, with U corrected for what is left of this fit's own score."""
        wider, own = self.with_term(term), len(self.estimate)
        information = wider.information
        try:
            factor = np.linalg.cholesky(information[:own, :own])
        except np.linalg.LinAlgError:
            raise NoConvergence from None
        whitened = linalg.solve_triangular(
            factor, np.column_stack([information[:own, own:], wider.score[:own]]), lower=True
        )
        explained = whitened[:, :-1].T @ whitened
        return wider.score[own:] - explained[:, -1], information[own:, own:] - explained[:, :-1]


def maximised(fit: Fit, tolerance: float = 1e-10) -> Fit:
    """Newton's method with step halving, until no component of the step exceeds `tolerance`."""
    for _ in range(_MOST_STEPS):
        step = fit.newton_step()
        if np.abs(step).max() < tolerance:
            return fit
        for _ in range(40):
            trial = Fit(fit.outcomes, fit.terms, fit.estimate + step)
            if not trial.runaway and trial.log_likelihood >= fit.log_likelihood - 1e-9 - 1e-14 * abs(
                fit.log_likelihood
            ):
                break
            step = step / 2
        else:
            break
        fit = trial
    raise NoConvergence


def fit_model(outcomes: Outcomes, terms: Sequence[Term]) -> Fit:
    intercepts, start = outcomes.intercepts()
    slopes = np.zeros(sum(term.design.shape[1] for term in terms))
    return maximised(Fit(outcomes, [intercepts, *terms], np.append(start, slopes)))
