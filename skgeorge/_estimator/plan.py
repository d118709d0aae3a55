"""From an estimator's settings to what the search is given."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.gaussian_process import kernels as sk
from sklearn.utils import check_random_state

from .._engine import tree
from .._engine.compile import compile_kernel
from .._engine.parameters import Parameter
from .._model.likelihood import Likelihood
from .._model.observations import Observations
from .._model.priors import Priors
from .._search import auto, forms
from .._search.settings import Settings
from .._search.settling import settled
from .._search.tuning import Tuned
from .._solvers import make_solver
from .._solvers.options import REVISION, Options
from . import base, hooks, jitter, unknowns

if TYPE_CHECKING:
    from .regressor import GaussianProcessRegressor


def default_kernel() -> sk.Kernel:
    return sk.ConstantKernel() * sk.RBF()


class Plan:
    """The searches of one fit: one, unless the default alpha proves wrong."""

    def __init__(
        self, estimator: GaussianProcessRegressor, data: Observations, names: Any
    ) -> None:
        data = _starting_models(estimator, data)
        self.estimator, self.start = estimator, _starting_kernel(estimator, data)
        self.is_open = base.is_subclassed(estimator) or hooks.overrides(
            estimator, *hooks.SEARCH
        )
        previous = getattr(estimator, "kernel_", None)
        warmed = estimator.warm_start and _warm(self.start, previous)
        self.settings = _settings(estimator, warmed)
        self.rng = check_random_state(estimator.random_state)
        self.options = _options(estimator, self.rng)
        self.program, self.points = compile_kernel(self.start, data.X, names=names)
        self.tuned, self.n_iter = estimator.optimizer is not None, 0
        self.may_lower_alpha = False
        if self.settings.automatic:
            if (data.alpha == jitter.DEFAULT).all():
                data.alpha = data.alpha * data.unit_variance()
        elif data.yielding and (
            data.yerr is not None
            or data.white
            or data.parameters
            or tree.holds_ours(self.start)
        ):
            data.alpha = jitter.in_units_of(data, self.program, self.points, self.tuned)
            self.may_lower_alpha = True
        self.candidates: dict[str, Any] | None = None
        if self.settings.automatic and estimator.kernel == "search":
            data = self._choose_form(data)
        self.ladder = jitter.Ladder(data, self.start)

    def _choose_form(self, data: Observations) -> Observations:
        solver = self.estimator.solver
        choice = forms.choose(self.settings, data, solver, self.options)
        self.start, models, priors, self.candidates, self.n_iter = choice
        self.program, self.points = compile_kernel(self.start, data.X)
        self.settings = self.settings._replace(
            priors=priors, warmed=True, settled=not len(models)
        )
        return data.at(models)

    def arguments(self, data: Observations) -> tuple[Any, ...]:
        """Return those of `tune`, which leaves its result in a new `kernel`."""
        estimator, settings = self.estimator, self.settings
        self.kernel = tree.duplicate(self.start)
        solver = make_solver(
            estimator.solver, self.program, self.points, data.noise(), self.options
        )
        if self.is_open:
            estimator._rng, likelihood = self.rng, Likelihood(data, solver)
            settings = hooks.join_search(estimator, settings, self.kernel, likelihood)
        return settings, self.kernel, data, solver, self.rng

    def accept(self, result: Tuned) -> None:
        """Keep a search's result, and go on from it if alpha hid a white term."""
        self.model, self.value, self.priors = result.model, result.value, result.priors
        self.n_iter += result.n_iter
        if self.candidates:
            forms.revise(self.candidates, result.value)
        again = self.may_lower_alpha and jitter.beneath_white_noise(
            self.model, self.tuned
        )
        if not again:
            return
        data, theta = again
        if self.tuned:
            free = tree.free_parameters(self.start)
            theta = np.array([_within(p, x) for p, x in zip(free, theta)])
            tree.assign(free, theta)
        self.program, self.may_lower_alpha = self.program.at(theta), False
        self.settings = self.settings._replace(n_restarts=0, warmed=True)
        self.ladder = jitter.Ladder(data, self.start)

    def notes(self) -> dict[str, Any]:
        """Return what the record keeps beside the model."""
        tuned = (
            self.tuned and tree.holds_ours(self.kernel) and len(self.program.theta) > 0
        )
        return {
            "priors": self.priors.stored(),
            "chosen": not isinstance(self.estimator.kernel, sk.Kernel),
            "unknowns": unknowns.find(self.model, self.settings.automatic, tuned),
        }


def _within(parameter: Parameter, value: float) -> float:
    """Return the nearest value that the user's own bounds allow."""
    low = value if parameter.low is None else max(value, parameter.low)
    return low if parameter.high is None else min(low, parameter.high)


def _starting_models(
    estimator: GaussianProcessRegressor, data: Observations
) -> Observations:
    """Return the data with their mean and white noise where the search is to start."""
    theta, warmed = data.theta, False
    for curve, entries in data.places() if estimator.warm_start else ():
        previous: Any = getattr(estimator, f"{curve.name}_", None)
        free = curve.parameters
        if type(previous) is type(free[0].owner):
            earlier = previous.get_parameter_dict(include_frozen=True)
            warm = np.array(
                [_within(p, earlier.get(p.argument, p.value)) for p in free]
            )
            if curve.admits(warm):
                theta[entries], warmed = warm, True
    data = data.at(theta) if warmed else data
    if estimator.optimizer is None:
        return data
    for curve in data.curves:
        curve.check_start()
    names = [p.name for p in data.parameters]
    given = {k: v for k, v in (estimator.priors or {}).items() if k in names}
    (priors := Priors(given, names)).check_start(theta)
    if warmed or callable(estimator.optimizer):
        return data
    return settled(data, priors)


def _starting_kernel(
    estimator: GaussianProcessRegressor, data: Observations
) -> sk.Kernel:
    if isinstance(estimator.kernel, str):
        return _within_priors(auto.auto_kernel(data), estimator.priors or {})
    if estimator.kernel is None:
        return default_kernel()
    kernel = tree.duplicate(estimator.kernel)
    if estimator.optimizer is not None:
        tree.check_starts(kernel)
    return kernel


def _within_priors(kernel: sk.Kernel, densities: Mapping[str, Any]) -> sk.Kernel:
    """Move a start of our own, which the user cannot, to where the priors allow."""
    free = tree.free_parameters(kernel)
    given = {p.name: densities[p.name] for p in free if p.name in densities}
    if given:
        box = np.array([p.bounds for p in free])
        low, high = Priors(given, [p.name for p in free]).narrowed(box).T
        theta, margin = (
            np.array([p.value for p in free]),
            ((high - low) / 2).clip(max=1),
        )
        moved = theta.clip(low + margin, high - margin).clip(*box.T)
        tree.assign(free, np.where((low < theta) & (theta < high), theta, moved))
    return kernel


def _settings(estimator: GaussianProcessRegressor, warmed: bool) -> Settings:
    return Settings(
        estimator.optimizer,
        int(estimator.n_restarts_optimizer),
        estimator.max_iter and int(estimator.max_iter),
        estimator.tol,
        estimator.n_jobs and int(estimator.n_jobs),
        int(estimator.verbose),
        isinstance(estimator.kernel, str),
        warmed,
        estimator.priors,
    )


def _options(
    estimator: GaussianProcessRegressor, rng: np.random.RandomState
) -> Options:
    seed = copy.deepcopy(rng).randint(2**31 - 1)  # the restarts stay scikit-learn's
    rank = estimator.n_inducing
    rank = rank if isinstance(rank, str) else int(rank)
    return Options(int(estimator.n_neighbors), int(seed), rank, REVISION)


def _warm(kernel: sk.Kernel, previous: sk.Kernel | None) -> bool:
    """Move the kernel to the previous fit's theta, if that has the same meaning."""
    if previous is None:
        return False
    new, old = tree.free_parameters(kernel), tree.free_parameters(previous)
    if [(p.name, type(p.owner)) for p in new] != [(p.name, type(p.owner)) for p in old]:
        return False
    for parameter, earlier in zip(new, old):
        parameter.value = earlier.value
    tree.assign(new, np.array([np.clip(p.value, *p.bounds) for p in new]))
    return True
