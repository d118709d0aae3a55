"""Predictions that integrate over the parameters."""

import copy
from collections.abc import Callable
from functools import cache, partial
from operator import methodcaller
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from .._model.box_cox import of_y
from .._model.importance_sampling import effective_size
from .._model.mixture import Mixture
from .._model.power import EvidenceWithPower
from .._model.predictor import Predictor
from .._solvers.base import RefusalError
from .._support.arrays import Array, as_numbers
from .._support.caller import warn
from .base import checked_fit, inference_of
from .draws import draw
from .inference import Inference
from .queries import Predictions, query
from .state import FittedState
from .validation import check_count

_FEW = 0.25  # effective draws, for each that is asked for
_CACHED = 1 << 22  # numbers, in the factors of all the draws
# The effective draws to seek, for each that is kept. Few rows leave long tails, which a
# small sample misses, and there an evaluation is cheap.
_EFFORT, _ON_FEW_ROWS, _FEW_ROWS = 0.75, 4.0, 200


class AveragedPredictor(Predictions):
    """What `GaussianProcessRegressor.averaged` returns.

    Attributes
    ----------
    thetas_ : ndarray of shape (n_draws, n_dims)
    weights_ : ndarray of shape (n_draws,)
        They add up to one.
    """

    def __init__(self, estimator: Any, thetas: Array, weights: Array) -> None:
        # A later fit replaces the estimator's attributes, and changes none in place.
        self._estimator = copy.copy(estimator)
        self.thetas_ = thetas
        self.weights_ = weights
        self._members = members(checked_fit(estimator), thetas)

    def _query(self, X: Any, uncertainty: bool) -> tuple[Any, Any]:
        rows = query(self._estimator, X, uncertainty=uncertainty)[1]
        return Mixture(self._members, self.weights_), rows

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle names only the estimator's public method."""
        again = methodcaller("averaged", self.thetas_)
        return again, (self._estimator,), {"weights_": self.weights_}

    def __repr__(self) -> str:
        return f"<{self._estimator!r}, averaged over {len(self.thetas_)} draws>"


def average(
    estimator: Any, thetas: Any, n_draws: Any, random_state: Any
) -> AveragedPredictor:
    checked_fit(estimator)
    inference, count = inference_of(estimator), check_count(n_draws, "n_draws", 1)
    if thetas is not None:
        given = _checked(thetas, inference)
        return AveragedPredictor(estimator, given, np.full(len(given), 1 / len(given)))
    effort = _EFFORT if len(inference.evidence.data.Y) > _FEW_ROWS else _ON_FEW_ROWS
    draws, weights = draw(inference, count, effort, check_random_state(random_state))
    if inference.names and (effective := effective_size(weights)) < _FEW * count:
        warn(
            f"A few draws carry all the weight: the {count} are worth {effective:.1f}, "
            "so the average is unreliable. Give the parameters priors or bounds, "
            "raise n_draws, or pass samples from MCMC as thetas."
        )
    return AveragedPredictor(estimator, draws, weights)


def _checked(thetas: ArrayLike, inference: Inference) -> Array:
    given, names = as_numbers(thetas, "thetas").copy(), inference.names
    if given.ndim != 2 or given.shape[1] != len(names) or not len(given):
        raise ValueError(
            f"thetas has the shape {given.shape}. Give a row for each sample, with a "
            f"column for each of {tuple(names)}, as emcee's get_chain(flat=True) does."
        )
    return given


def members(fit: FittedState, thetas: Array) -> list[Callable[[], Any]]:
    """Return those of a `Mixture`. Small ones keep their factors."""
    is_small = len(thetas) * len(fit.record["weights"]) ** 2 <= _CACHED
    found = [partial(_predictor_at, fit, theta) for theta in thetas]
    return list(map(cache, found) if is_small else found)


def _predictor_at(fit: FittedState, theta: Array) -> Any:
    evidence, predictor = fit.evidence, fit.predictor
    try:
        if isinstance(evidence, EvidenceWithPower):
            predictor = Predictor.at(evidence.at_power(theta[-1]), theta[:-1])[0]
        elif theta.tolist() != evidence.theta.tolist():
            predictor = Predictor.at(evidence, theta)[0]
    except (np.linalg.LinAlgError, RefusalError) as error:
        raise ValueError(
            f"The model cannot be conditioned at {theta} of thetas. Keep only the "
            "samples whose log_posterior is finite."
        ) from error
    return of_y(predictor, predictor.data.power)
