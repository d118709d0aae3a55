"""Fit one model of a series, to y or to a power of it."""

import math
import warnings
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import FunctionTransformer

from .._estimator.base import inference_of
from .._estimator.regressor import GaussianProcessRegressor
from .._model.box_cox import transformed
from .._support.arrays import Array
from .series import Season, TimeSeries, blocks, row_weights
from .terms import kernel_and_priors

# Nearly the logarithm, under which a forecast's mean can grow without limit.
POWER = 0.15
_RECENT = 4000  # rows, which determine the variances well
_TOLERANCE, _PER_ROW = 0.02, 1e-4  # in log likelihood
_MAX_ITER = 20  # after which only heavy-tailed data still creep along a ridge
_LEAST_NOISE = 1e-8  # of the variance; less would be lost beside the slope's amplitude


class FittedSeries(NamedTuple):
    """The regressor models z, the Box-Cox transform of y at any `power`."""

    regressor: GaussianProcessRegressor
    power: float | None
    log_jacobian: float

    @property
    def log_likelihood(self) -> float:
        return self.regressor.log_marginal_likelihood_value_ + self.log_jacobian

    def log_evidence(self) -> float:
        """Integrate over theta, by Laplace's approximation."""
        inference = inference_of(self.regressor)
        value, _, curvature = inference.posterior.score(inference.theta)
        if curvature is None:
            return -math.inf
        volume = -np.linalg.slogdet(curvature / (2 * np.pi))[1] / 2
        return value + volume + self.log_jacobian


def fit(series: TimeSeries, seasons: list[Season], power: float | None) -> FittedSeries:
    parts = blocks(series.t, series.regressors, seasons, series.is_long)
    X, z, errors, log_jacobian = np.hstack(parts), series.y, series.yerr, 0.0
    if power is not None:
        column, errors = transformed(z[:, None], errors, power)
        z = column[:, 0]
        # Each coefficient's vague prior has the units of z (Box and Cox 1964).
        log_jacobian = (power - 1) * np.log(series.y).mean() * (len(z) + 1 - X.shape[1])
    least = _LEAST_NOISE * (np.var(z) or z[0] ** 2 or 1.0)
    # About so much of the steps' mean square is noise, at the priors' centres.
    variance = np.mean(np.diff(z) ** 2) / (8 if seasons else 3) + least
    kernel, priors = kernel_and_priors(series, seasons, variance)
    gp = GaussianProcessRegressor(
        kernel,
        alpha=least,
        mean=FunctionTransformer(itemgetter(np.s_[:, 1:]))
        if X.shape[1] > 2
        else "constant",
        priors=priors,
        solver="state_space" if series.is_long else "dense",
        tol=max(_TOLERANCE, _PER_ROW * min(len(z), _RECENT)),
        max_iter=_MAX_ITER,
        copy_X_train=False,
    )
    with warnings.catch_warnings():  # they tell of a kernel that the user cannot change
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.filterwarnings("ignore", "alpha is larger")
        if series.is_long:
            _tune_on_recent_rows(gp, parts, z, errors)
        gp.fit(X, z, errors)
    gp.priors = None  # the fit has kept them, and a pickle may name no private class
    return FittedSeries(gp, power, log_jacobian)


def _tune_on_recent_rows(
    gp: GaussianProcessRegressor, parts: list[Array], z: Array, errors: Array | None
) -> None:
    """Fix the kernel. The seasons are taken out first, as their columns slow each step.

    Least squares on the differences estimates them well under a wandering trend.
    """
    trend, *seasons, regressors = parts
    weights = row_weights(z, errors)
    roots = np.sqrt(np.minimum(weights[1:], weights[:-1]))
    steps = np.diff(np.hstack([*seasons, regressors, trend[:, -1:]]), axis=0)
    steps *= roots[:, None]
    sizes = np.linalg.norm(steps, axis=0).clip(min=1e-300)
    steps /= sizes
    found = (
        np.linalg.lstsq(steps.T @ steps, steps.T @ (roots * np.diff(z)), 1e-10)[0]
        / sizes
    )
    for season in seasons:
        own, found = np.split(found, [season.shape[1]])
        z = z - season @ own
    X, rows = np.hstack([trend, regressors]), slice(-_RECENT, None)
    gp.fit(X[rows], z[rows], None if errors is None else errors[rows])
    gp.set_params(kernel=gp.kernel_, optimizer=None, priors=None)
