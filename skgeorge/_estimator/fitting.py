"""Make a model from an estimator's settings and checked data, extend it, restore it."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from sklearn.gaussian_process import kernels as sk
from sklearn.utils import check_random_state

from .._engine import tree
from .._engine.compile import compile_kernel
from .._model import means
from .._model.observations import Observations
from .._model.predictions import Model
from .._search import auto
from .._search.settings import Settings
from .._search.tuning import tune
from .._solvers import make_solver
from .._solvers.options import REVISION, Options
from .._support.arrays import Array
from .validation import check_alpha

if TYPE_CHECKING:
    from .regressor import GaussianProcessRegressor

_DEFAULT_ALPHA = 1e-10


def default_kernel() -> sk.Kernel:
    return sk.ConstantKernel() * sk.RBF()


def takes_vectors(kernel: Any) -> bool:
    return not isinstance(kernel, sk.Kernel) or tree.needs_vectors(kernel)


def fit(
    estimator: GaussianProcessRegressor, X: NDArray[Any], y: Array, yerr: Array | None
) -> tuple[sk.Kernel, Model, float, int]:
    """Return the tuned kernel, its model, its likelihood and the iterations taken."""
    automatic = isinstance(estimator.kernel, str)
    mean = "constant" if automatic and estimator.mean is None else estimator.mean
    alpha = check_alpha(estimator.alpha, len(X))
    mean, normalize = means.prepared(mean, X, y), bool(estimator.normalize_y)
    data = Observations(X, y, yerr, alpha, mean, normalize, balance=automatic)
    if automatic:
        kernel = auto.auto_kernel(data)
        if (alpha == _DEFAULT_ALPHA).all():
            data.alpha = alpha * data.unit_variance()
    else:
        kernel = (
            default_kernel()
            if estimator.kernel is None
            else tree.duplicate(estimator.kernel)
        )
        if estimator.optimizer is not None:
            tree.check_starts(kernel)
    warmed = estimator.warm_start and _warm(kernel, getattr(estimator, "kernel_", None))

    rng = check_random_state(estimator.random_state)
    seed = copy.deepcopy(rng).randint(2**31 - 1)  # the restarts stay scikit-learn's
    options = Options(
        int(estimator.n_neighbors), int(seed), estimator.n_inducing, REVISION
    )
    program, points = compile_kernel(kernel, X)
    solver = make_solver(estimator.solver, program, points, data.noise(), options)
    settings = _settings(estimator, automatic, warmed)
    with _explained(kernel):
        return kernel, *tune(settings, kernel, data, solver, rng)


def extend(
    estimator: GaussianProcessRegressor,
    model: Model,
    X: NDArray[Any],
    y: Array,
    yerr: Array | None,
) -> tuple[Model, float]:
    """Return the model with more rows, and its likelihood."""
    old, solver, n = model.data, model.solver, len(model.data.X)
    if y[0].size != old.n_targets:
        raise ValueError(
            f"y has {y[0].size} targets, and the model was fitted on {old.n_targets}. "
            "Give partial_fit the same targets as before."
        )
    all_X = np.concatenate([old.X, X])
    all_y = np.concatenate([old.y, y.reshape(-1, *old.y.shape[1:])])
    if yerr is not None or old.yerr is not None:
        parts = ((old.yerr, n), (yerr, len(X)))
        yerr = np.concatenate(
            [np.zeros(m) if part is None else part for part, m in parts]
        )
    alpha = (
        old.alpha if old.alpha.size == 1 else check_alpha(estimator.alpha, len(all_X))
    )
    mean = means.prepared(old.mean.given, all_X, all_y)
    data = Observations(all_X, all_y, yerr, alpha, mean, old.normalize, old.balance)
    noise = data.noise()
    if not np.array_equal(noise[:n], solver.noise):
        solver = solver.at(solver.program.theta, noise[:n])
    with _explained(estimator.kernel_):
        return Model.fit(data, solver.extend(solver.program.points(X), noise[n:]))


def record(kernel: sk.Kernel, model: Model) -> dict[str, Any]:
    """Return the plain data from which, with its weights, `restore` makes the model."""
    return {
        "kernel": kernel,
        "theta": model.solver.program.theta,
        "observations": model.data.arguments(),
        "solver": model.solver.name,
        "options": model.solver.options._asdict(),
        "coefficients": model.coefficients,
    }


def restore(stored: dict[str, Any], weights: Array) -> Model:
    data, options = Observations(**stored["observations"]), Options(**stored["options"])
    program, points = compile_kernel(stored["kernel"], data.X)
    program = program.at(stored["theta"])
    solver = make_solver(stored["solver"], program, points, data.noise(), options)
    weights = weights.reshape(data.Y.shape)
    return Model.restore(data, solver, stored["coefficients"], weights)


def _settings(
    estimator: GaussianProcessRegressor, automatic: bool, warmed: bool
) -> Settings:
    return Settings(
        estimator.optimizer,
        estimator.n_restarts_optimizer,
        estimator.max_iter,
        estimator.tol,
        estimator.n_jobs,
        estimator.verbose,
        automatic,
        warmed,
    )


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


@contextmanager
def _explained(kernel: sk.Kernel) -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise np.linalg.LinAlgError(
            f"The kernel, {kernel}, is not returning a positive definite matrix. Try "
            "gradually increasing the 'alpha' parameter of your "
            "GaussianProcessRegressor estimator. Or add a WhiteKernel, or pass yerr: "
            "repeated or very close rows need some noise. If there is noise, a term "
            "swamps it, as a polynomial does on columns far from zero: centre X."
        ) from error
