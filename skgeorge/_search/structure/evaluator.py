"""Fit one candidate on a subsample, and measure its evidence on all the rows."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._model.data import Data
from ..._model.evidence import Evidence, bic
from ..._model.predictor import Predictor
from ..._model.priors import Priors
from ..._solvers import SolverFactory
from ..optimize.local import ROUGH, maximise
from ..optimize.trust_region import BEHIND
from ..problem import Problem, Run, SearchOptions
from ..starts.periods import log_occam_factor
from ..tune import pose
from .candidate import Structure
from .parent import Move

_CLEAR_GAIN = 4.0  # in log likelihood: the Occam factor of a choice among fifty starts
_QUICK: dict[str, Any] = {"tol": 0.15, "max_iter": 14}  # enough to rank a candidate
_FAILURES = MemoryError, ValueError, np.linalg.LinAlgError


class Candidate(NamedTuple):
    structure: Structure
    value: float = -math.inf  # the evidence on all the rows, if known
    screened: float = -math.inf  # that on the subsample
    n_iter: int = 0
    failure: str = ""
    log_occam_factor: float = 0.0  # of its periods
    move: str = ""  # the key of the one that made it

    def name(self) -> str:
        note = self.failure and f" (passed over: {self.failure})"
        return self.structure.name() + note


@dataclass(frozen=True)
class Evaluator:
    """What every candidate is tried on."""

    options: SearchOptions
    data: Data
    subsample: Data  # it is `data` where the rows are few
    solvers: SolverFactory
    start: Structure  # the automatic kernel, whose bounds hold for every term
    priors: dict[str, Any]  # by the names that it gives
    n_held: int = 0  # parameters of the mean and the white noise

    def bic(self, candidate: Candidate) -> float:
        size = candidate.structure.size() + self.n_held
        return bic(candidate.value, size, self.data)

    def screening_bic(self, candidate: Candidate) -> float:
        return bic(candidate.screened, candidate.structure.size(), self.subsample)

    def needed(self, structure: Structure, parent: Candidate) -> float:
        """Return what it must reach on the subsample: the lesser of AIC's and BIC's."""
        added = structure.size() - parent.structure.size()
        return parent.screened + min(added, bic(0.0, added, self.subsample) / 2)

    def priors_of(self, structure: Structure) -> dict[str, Any]:
        """Keep the weak priors on a lone term. Where there are more, rows are many."""
        return self.priors if structure.names() == self.start.names() else {}

    def evidence(self, structure: Structure, data: Data) -> Evidence:
        evidence = Evidence.of(structure.kernel(), data, self.solvers)
        evidence.solver.check_room()
        return evidence

    def condition(self, structure: Structure) -> tuple[Predictor, float]:
        evidence = self.evidence(structure, self.data)
        return Predictor.at(evidence, evidence.theta)

    def problem(self, structure: Structure, data: Data) -> Problem:
        evidence = self.evidence(structure, data)
        priors = Priors(self.priors_of(structure), evidence.layout.names)
        return pose(evidence, priors, self.options, scaled=True)

    def attempt(self, move: Move, parent: Candidate) -> Candidate | None:
        """Fit the best of a move's starts to the subsample, far enough to rank it."""
        structure = move.starts[0]
        try:
            if move.starts[1:] or move.must_gain:
                values = list(map(self._screen, move.starts))
                structure = move.starts[np.argmax(values)]
            if (
                move.must_gain
                and max(values) < self._screen(parent.structure) + _CLEAR_GAIN
            ):
                return None
            structure = structure.bounded_as(self.start)
            problem = self.problem(structure, self.subsample)
            problem = replace(problem, options=self.options._replace(**_QUICK))
            rival = self.needed(structure, parent) + BEHIND
            run = maximise(
                problem, problem.evidence.theta, structure.name(), rival=rival
            )
            ended = self.ended(structure, problem, run)._replace(move=move.key)
        except _FAILURES as error:
            return _failed(structure, error)
        # BIC does not count the very many short periods of which one fits by chance.
        gain = (self.screening_bic(parent) - self.screening_bic(ended)) / 2
        penalty = parent.log_occam_factor - ended.log_occam_factor
        return None if penalty > max(gain, 1) else ended

    def measured(self, candidate: Candidate) -> Candidate:
        """Return it with the evidence on all the rows."""
        if candidate.failure or candidate.value > -math.inf:
            return candidate
        try:
            return candidate._replace(value=self.condition(candidate.structure)[1])
        except _FAILURES as error:
            return _failed(candidate.structure, error)

    def refined(self, candidate: Candidate, data: Data) -> Candidate:
        """Return it measured after a further search, if that has improved it."""
        structure = candidate.structure.bounded_as(self.start)
        try:
            problem = self.problem(structure, data)
            start = problem.evidence.theta
            name = structure.name()
            spent = candidate.n_iter
            run = maximise(problem, start, name, spent=spent, tolerance=ROUGH)
            other = self.measured(self.ended(structure, problem, run))
        except _FAILURES:
            return candidate
        return max(
            candidate, other._replace(move=candidate.move), key=lambda each: each.value
        )

    def ended(self, structure: Structure, problem: Problem, run: Run) -> Candidate:
        """Write a run's result into its structure."""
        if run.value == -math.inf:
            raise run.refusal or np.linalg.LinAlgError(
                "Its matrix is not positive definite."
            )
        problem.evidence.layout.assign(run.theta)
        value = run.value - problem.posterior.prior(run.theta)
        is_whole = problem.evidence.data is self.data
        occam = log_occam_factor(problem.scaled, run.theta)
        whole = value if is_whole else -math.inf
        return Candidate(structure, whole, value, run.n_iter, log_occam_factor=occam)

    def _screen(self, structure: Structure) -> float:
        """Return a start's evidence less BIC's penalty, at the kernel's best scale."""
        data, evidence = self.subsample, self.evidence(structure, self.subsample)
        value, _, best = evidence.profile(evidence.theta)
        is_exact = not (data.noise.is_in_units_of_y or data.noise.replicates)
        return -bic(best if is_exact else value, evidence.layout.size, data) / 2


def _failed(structure: Structure, error: Exception) -> Candidate:
    if isinstance(error, MemoryError):
        return Candidate(structure, failure="it does not fit in memory")
    return Candidate(structure, failure=str(error).partition(". ")[0].rstrip("."))
