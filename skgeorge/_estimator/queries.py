"""What is asked of an estimator: who answers, and the shapes that go in and out."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import check_random_state

from .._engine.parameters import as_vector
from .._model import mean
from .._model.box_cox import moments, of_y
from .._model.predictor import PriorPredictor
from .._model.quantiles import quantiles_of
from .._solvers.base import Uncertainty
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
            return of_y(prior, 0.0 if given.target_transform else None), rows.values
    fit = checked_fit(estimator)
    rows = read_more(estimator, X, fit.schema, fit.takes_vectors)
    if fit.schema:
        unknowns.check_levels(fit.predictor, rows, fit.record["names"], uncertainty)
    if uncertainty and fit.record["unknowns"]:
        unknowns.report(fit.record["unknowns"], rows, fit.record["names"])
    return of_y(fit.predictor, fit.predictor.data.power), rows.values


def uncertainty_of(return_std: bool, return_cov: bool) -> Uncertainty:
    if return_std and return_cov:
        raise RuntimeError("At most one of return_std or return_cov can be requested.")
    return "variance" if return_std else "covariance" if return_cov else None


class Predictions:
    """The public methods of a mixture of models."""

    def _query(self, X: Any, uncertainty: bool) -> tuple[Any, NDArray[Any]]:
        """Return the predictor that is to answer, and its rows."""
        raise NotImplementedError

    def predict(
        self,
        X: ArrayLike,
        return_std: bool = False,
        return_cov: bool = False,
        *,
        include_noise: bool = True,
    ) -> Any:
        """Return the predictive mean, which counts the doubt about the parameters.

        Parameters
        ----------
        X : array-like or data frame of shape (m, n_features)
            The query rows.
        return_std : bool, default=False
            Also return the standard deviations.
        return_cov : bool, default=False
            Also return the covariance matrix.
        include_noise : bool, default=True
            False leaves the white noise out. `yerr` never enters.

        Returns
        -------
        mean : ndarray of shape (m,) or (m, n_targets)
        std : ndarray of the same shape
            Only with `return_std`.
        cov : ndarray of shape (m, m) or (m, m, n_targets)
            Only with `return_cov`.
        """
        uncertainty = uncertainty_of(return_std, return_cov)
        predictor, rows = self._query(X, bool(uncertainty))
        return result(*predictor.predict(rows, uncertainty, bool(include_noise)))

    def predict_quantiles(
        self, X: ArrayLike, quantiles: ArrayLike, *, include_noise: bool = True
    ) -> Array:
        """Return quantiles of y, which give better bands than the std does.

        Parameters
        ----------
        X : array-like or data frame of shape (m, n_features)
            The query rows.
        quantiles : array-like of shape (q,)
            Probabilities strictly between 0 and 1.
        include_noise : bool, default=True
            As for `predict`.

        Returns
        -------
        ndarray of shape (m, q) or (m, q, n_targets)
        """
        probabilities = validation.check_quantiles(quantiles)
        return squeezed(
            quantiles_of(*self._query(X, True), probabilities, bool(include_noise))
        )

    def sample_y(
        self,
        X: ArrayLike,
        n_samples: int = 1,
        random_state: int | np.random.RandomState | None = 0,
    ) -> Array:
        """Draw y at all the rows jointly, each time from one model of the mixture.

        Parameters
        ----------
        X : array-like or data frame of shape (m, n_features)
            The query rows.
        n_samples : int, default=1
            The number of draws.
        random_state : int, RandomState or None, default=0
            Seeds the draws.

        Returns
        -------
        ndarray of shape (m, n_samples) or (m, n_targets, n_samples)
        """
        return drawn(*self._query(X, True), n_samples, random_state)


def drawn(
    predictor: Any, rows: NDArray[Any], n_samples: Any, random_state: Any
) -> Array:
    count = validation.check_count(n_samples, "n_samples", 0)
    draws = predictor.sample(rows, count, check_random_state(random_state))
    return draws[:, 0] if draws.shape[1] == 1 else draws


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
