"""What is asked of an estimator: who answers, and the shapes that go in and out."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from .._engine.parameters import as_vector
from .._model import mean, student
from .._model.box_cox import BoxCoxPredictor, inverse, moments
from .._model.predictor import Predictor, PriorPredictor
from .._support.arrays import Array, column_names
from . import unknowns, validation
from .base import checked_fit, find_fit
from .choice import default_kernel
from .compat import arguments
from .rows import read_more, read_new
from .state import FittedState


def has_prior(estimator: Any) -> bool:
    """Whether there is a proper distribution to predict from before a fit."""
    is_chosen = isinstance(estimator.kernel, str) or mean.has_basis(estimator.mean)
    return not (
        is_chosen or arguments.later(estimator, "target_transform") == "box-cox"
    )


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
            return _of_y(prior, 0.0 if given.target_transform else None), rows.values
    fit = checked_fit(estimator)
    rows = read_more(estimator, X, fit.schema, fit.takes_vectors)
    if fit.schema:
        unknowns.check_levels(fit.predictor, rows, fit.record["names"], uncertainty)
    if uncertainty and fit.record["unknowns"]:
        unknowns.report(fit.record["unknowns"], rows, fit.record["names"])
    return _of_y(fit.predictor, fit.predictor.data.power), rows.values


def _of_y(predictor: Any, power: float | None) -> Any:
    return predictor if power is None else BoxCoxPredictor(predictor, power)


def quantiles_of(
    predictor: Any, rows: NDArray[Any], probabilities: Array, noise: bool
) -> Array:
    """Return those of `query`'s predictor, of shape (m, q, T)."""
    if isinstance(predictor, BoxCoxPredictor):
        return inverse(
            quantiles_of(predictor.of_z, rows, probabilities, noise), predictor.power
        )
    if not (noise and isinstance(predictor, Predictor) and predictor.data.noise.tails):
        mean, std = predictor.predict(rows, "variance", noise)
        return mean[:, None] + ndtri(probabilities)[:, None] * std[:, None]
    (mean, latent, white), df = predictor.variances(rows), predictor.data.noise.tails.df
    out = np.empty((len(probabilities), *mean.shape))
    for row, probability in zip(out, probabilities.tolist()):
        row[:] = mean + student.quantile(probability, latent, white, df)
    return out.swapaxes(0, 1)


def left_out(fit: FittedState) -> tuple[Array, Array, Array]:
    """Return each row's mean, std and log density given the others, in y's units."""
    mean, std, log_density = fit.readings.leave_one_out()
    if (power := fit.training.model.power) is None:
        return mean, std, log_density
    log_jacobian = (power - 1) * np.log(fit.training.observations.columns)
    return *moments(mean, std, power), log_density + log_jacobian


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
