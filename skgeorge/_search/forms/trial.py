"""Fit one candidate on a share of the rows, and judge it on all of them."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._engine import tree
from ..._engine.compile import compile_kernel
from ..._model.likelihood import Likelihood
from ..._model.observations import Observations
from ..._model.predictions import Model
from ..._model.priors import Priors
from ..._solvers import make_solver
from ..._solvers.options import Options
from ..objective import Objective
from ..optimizer import Run, Search
from ..settings import Settings
from ..tuning import prepare
from .form import Form
from .parent import Move

_CLEAR = 4.0  # a gain in log likelihood
_FAILURES = MemoryError, ValueError, np.linalg.LinAlgError
_FAR = 0.15  # a loss for each row


class Trial(NamedTuple):
    form: Form
    value: float = -math.inf  # the log marginal likelihood of all the rows, if known
    screened: float = -math.inf  # that of the share
    n_iter: int = 0
    failure: str = ""

    def name(self) -> str:
        return self.form.name() + (self.failure and f" (passed over: {self.failure})")


@dataclass(frozen=True)
class Bench:
    """What every candidate is tried on."""

    settings: Settings
    data: Observations
    share: Observations  # it is `data` where the rows are few
    solver: str
    options: Options
    priors: dict[str, Any]  # by the names that the automatic kernel gives
    start: Form  # the automatic kernel, whose bounds hold for every term

    def screening_bic(self, trial: Trial) -> float:
        return trial.form.size() * math.log(self.share.y.size) - 2 * trial.screened

    def bic(self, trial: Trial) -> float:
        return trial.form.size() * math.log(self.data.y.size) - 2 * trial.value

    def toll(self, form: Form, parent: Trial) -> float:
        """Return what a form must reach on the share, to be better than its parent."""
        added = form.size() - parent.form.size()
        return parent.screened + min(added, added * math.log(self.share.y.size) / 2)

    def priors_of(self, form: Form) -> dict[str, Any]:
        """Keep the weak priors on a lone term. Where there are more, rows are many."""
        is_alike = form.names() == self.start.names()
        return {
            name: density
            for name, density in self.priors.items()
            if is_alike or name not in self.start.names()
        }

    def likelihood(self, form: Form, data: Observations) -> Likelihood:
        program, points = compile_kernel(form.kernel(), data.X)
        solver = make_solver(self.solver, program, points, data.noise(), self.options)
        solver.check_room()
        return Likelihood(data, solver)

    def model(self, form: Form) -> tuple[Model, float]:
        return Model.fit(self.data, self.likelihood(form, self.data).solver.refreshed())

    def search(self, form: Form, data: Observations) -> tuple[Search, Any]:
        """Return a rough search, and its start."""
        likelihood = self.likelihood(form, data)
        names = form.names() + [p.name for p in data.parameters]
        priors = Priors(self.priors_of(form), names)
        search = prepare(self.settings, form.kernel(), Objective(likelihood, priors))
        return replace(search, rough=True), likelihood.theta

    def attempt(self, move: Move, parent: Trial) -> Trial | None:
        """Fit the best of a move's starts to the share, far enough to compare it."""
        form = move.starts[0]
        try:
            if move.starts[1:] or move.must_gain:
                promises = list(map(self._promise, move.starts))
                form = move.starts[np.argmax(promises)]
            # A choice among many starts is a parameter too, which no BIC counts.
            if move.must_gain and max(promises) < self._promise(parent.form) + _CLEAR:
                return None
            form = form.bounded_as(self.start)
            search, start = self.search(form, self.share)
            needed, most = self.toll(form, parent), 14
            if form.size() < parent.form.size():
                behind = needed - search.objective.value(start)
                most = 1 if behind > _FAR * self.share.y.size else most
            hasty = self.settings._replace(tol=0.15, max_iter=most)
            search = replace(search, settings=hasty, rival=needed + 3)
            return self._ended(form, search, search.run(start, form.name()))
        except _FAILURES as error:
            return _failed(form, error)

    def judged(self, trial: Trial) -> Trial:
        """Return a trial with the likelihood of all the rows."""
        if trial.failure or trial.value > -math.inf:
            return trial
        try:
            return trial._replace(value=self.model(trial.form)[1])
        except _FAILURES as error:
            return _failed(trial.form, error)

    def refined(self, trial: Trial, data: Observations) -> Trial:
        """Return a judged trial after a further search, if that has improved it."""
        form = trial.form.bounded_as(self.start)
        try:
            search, start = self.search(form, data)
            run = search.run(start, form.name(), trial.n_iter)
            other = self.judged(self._ended(form, search, run))
        except _FAILURES:
            return trial
        return max(trial, other, key=lambda each: each.value)

    def _ended(self, form: Form, search: Search, run: Run) -> Trial:
        """Write a run's result into its form."""
        if run.value == -math.inf:
            raise np.linalg.LinAlgError("Its matrix is not positive definite.")
        tree.assign(tree.free_parameters(form.kernel()), run.theta)
        value = run.value - search.objective.prior(run.theta)
        is_whole = search.objective.likelihood.data is self.data
        return Trial(form, value if is_whole else -math.inf, value, run.n_iter)

    def _promise(self, form: Form) -> float:
        """Return a start's evidence, at the best scale for the kernel as a whole."""
        data, likelihood = self.share, self.likelihood(form, self.share)
        theta, count = likelihood.theta, data.y.size
        value, misfit = likelihood.value_and_misfit(theta)
        if data.yerr is None and data.white is None and misfit > 0:
            value += count / 2 * (misfit - 1 - math.log(misfit))
        return value - len(theta) * math.log(count) / 2


def _failed(form: Form, error: Exception) -> Trial:
    if isinstance(error, MemoryError):
        return Trial(form, failure="it does not fit in memory")
    return Trial(form, failure=str(error).partition(". ")[0].rstrip("."))
