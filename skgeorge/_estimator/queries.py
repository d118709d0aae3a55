"""What is asked of an estimator: who answers, and the shapes that go in and out."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._engine.parameters import as_vector
from .._model import mean
from .._model.predictor import PriorPredictor
from .._support.arrays import Array, column_names
from . import unknowns, validation
from .base import checked_fit, find_fit
from .choice import default_kernel
from .rows import read_more, read_new


def has_prior(estimator: Any) -> bool:
    """Whether there is a proper distribution to predict from before a fit."""
    return not (isinstance(estimator.kernel, str) or mean.has_basis(estimator.mean))


def query(
    estimator: Any, X: Any, or_prior: bool = False, uncertainty: bool = False
) -> tuple[Any, NDArray[Any]]:
    """Return the predictor that is to answer, and the checked rows."""
    if or_prior and find_fit(estimator) is None:
        given = validation.read_settings(estimator)
        if has_prior(estimator):
            kernel = default_kernel() if given.kernel is None else given.kernel
            parts = given.mean, given.white_noise, int(given.n_targets or 1)
            rows = read_new(estimator, X, given)[0]
            prior = PriorPredictor(kernel, *parts, column_names(X), rows.levels)
            return prior, rows.values
    fit = checked_fit(estimator)
    rows = read_more(estimator, X, fit.schema, fit.takes_vectors)
    if fit.schema:
        unknowns.check_levels(fit.predictor, rows, fit.record["names"], uncertainty)
    if uncertainty and fit.record["unknowns"]:
        unknowns.report(fit.record["unknowns"], rows, fit.record["names"])
    return fit.predictor, rows.values


def as_theta(theta: ArrayLike, names: list[str]) -> Array:
    vector = np.array(theta, dtype=float, ndmin=1)
    if vector.shape != (len(names),) or any(map(math.isnan, vector.tolist())):
        as_vector(vector, names)
    return vector


def squeezed(values: Array) -> Array:
    return values[..., 0] if values.shape[-1] == 1 else values


def result(mean: Array, uncertainty: Array | None) -> Any:
    return (
        squeezed(mean)
        if uncertainty is None
        else (squeezed(mean), squeezed(uncertainty))
    )
