"""What is asked of an estimator: who answers, and the shapes that go in and out."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._engine.parameters import as_vector
from .._model import means
from .._model.predictions import Prior
from .._support.arrays import Array, column_names
from . import fitting, state, unknowns, validation
from .base import checked_model, find_fit
from .plan import default_kernel

if TYPE_CHECKING:
    from .regressor import GaussianProcessRegressor


def has_prior(gp: GaussianProcessRegressor) -> bool:
    """Whether there is a proper distribution to predict from before a fit."""
    return not (isinstance(gp.kernel, str) or means.has_basis(gp.mean))


def query(
    gp: GaussianProcessRegressor, X: Any, or_prior: bool = False, spread: bool = False
) -> tuple[Any, NDArray[Any]]:
    """Return the `Model` or `Prior` that is to answer, and the checked rows."""
    if or_prior and find_fit(gp) is None:
        validation.check_settings(gp)
        if has_prior(gp):
            kernel = default_kernel() if gp.kernel is None else gp.kernel
            rows = fitting.read_X(gp, X)[0]
            parts = gp.mean, gp.white_noise, int(gp.n_targets or 1), column_names(X)
            return Prior(kernel, *parts), rows
    model = checked_model(gp)
    fit = vars(gp)[state.KEY]
    rows = validation.check_X(gp, X, fit.takes_vectors, False)
    if spread and fit.record["unknowns"]:
        unknowns.report(fit.record["unknowns"], rows, fit.record["names"])
    return model, rows


def as_theta(theta: ArrayLike, names: list[str]) -> Array:
    vector = np.array(theta, dtype=float, ndmin=1)
    if vector.shape != (len(names),) or any(map(math.isnan, vector.tolist())):
        as_vector(vector, names)
    return vector


def squeezed(values: Array) -> Array:
    return values[..., 0] if values.shape[-1] == 1 else values


def result(mean: Array, spread: Array | None) -> Any:
    return squeezed(mean) if spread is None else (squeezed(mean), squeezed(spread))
