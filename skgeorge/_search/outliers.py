"""Gross outliers under normal noise, which explain a fit's other faults."""

import numpy as np
from numpy.typing import NDArray

from .._model.data import Training
from .._model.predictor import Predictor
from .._model.readings import Readings
from .._model.white import white_variance
from .._support.arrays import usual_size
from .._support.statistics import std_of
from . import neighbours

GROSS = 7.0  # usual leave-one-out errors; one real data set in forty reaches six
_WORTH_A_LOOK = 5.5  # the same for the weights, which cost nothing
_UNUSUAL = 2.0  # stds of the fit itself, which the outliers have widened
_VISIBLE = 0.5  # usual deviations of y, since exact data make any error seem gross
_GAP = 2.0  # times the largest ordinary error of that sign; a skewed tail has no gap
_SKEWED = 2.0  # the upper tail over the lower, as for a log-normal of std 0.5
_LEAST_ROWS, _MOST_NAMED = 10, 10


def warning(predictor: Predictor, training: Training) -> list[str]:
    if not (rows := gross_rows(predictor, training)).size:
        return []
    y, other = training.observations.columns, ""
    if training.model.power is None and y.min() > 0:
        low, middle, high = np.quantile(y, [0.1, 0.5, 0.9], axis=0)
        if (high - middle > _SKEWED * (middle - low)).any():
            other = ' If they are real, y is skewed: set target_transform="box-cox".'
    remedy = 'Set noise_distribution="student_t", or correct those rows.'
    return [message(rows, remedy + other)]


def message(rows: NDArray[np.intp], remedy: str) -> str:
    named = ", ".join(map(str, np.sort(rows[:_MOST_NAMED]).tolist()))
    named += f" and {len(rows) - _MOST_NAMED} more" * (len(rows) > _MOST_NAMED)
    return (
        f"y has gross outliers, in {'rows' if len(rows) > 1 else 'row'} {named}: the "
        "other rows predict something far from them, and under normal noise they "
        f"spoil the fit. {remedy}"
    )


def gross_rows(predictor: Predictor, training: Training) -> NDArray[np.intp]:
    """Return them, the worst first."""
    readings = Readings(predictor, training.targets, training.sites)
    none = np.empty(0, int)
    if len(y := readings.y) < _LEAST_ROWS or not _has_large_weights(readings):
        return none
    try:
        mean, std, _ = readings.leave_one_out()
    except (ValueError, MemoryError):  # the mean needs some row, or there is no room
        return none
    errors, z = y - mean, (y - mean) / std
    scores = np.abs(z) / usual_size(z - np.median(z, axis=0))
    is_visible = np.abs(errors) > _VISIBLE * usual_size(y - np.median(y, axis=0))
    scores *= (np.abs(z) > _UNUSUAL) & is_visible
    worst, X = scores.max(axis=1), training.observations.X
    if not (rows := np.flatnonzero(worst > GROSS)).size:
        return none
    targets, is_ordinary = scores[rows].argmax(axis=1), worst <= GROSS
    if (others := neighbours.nearest_others(X, training.model.levels)) is not None:
        # An outlier throws off the prediction of its neighbours too, the other way.
        is_ordinary[others[rows]] = False
        own, around = z[rows, targets, None], z[others[rows], targets[:, None]]
        is_kept = ~(around * own < -(own**2)).any(axis=1)
        if len(columns := [x for x in X.T if std_of(x)]) == 1:
            for t in np.unique(targets):
                is_kept &= ~neighbours.in_features(
                    columns[0], y[:, t], errors[:, t], rows
                )
        rows = rows[is_kept]
    sides = z[np.arange(len(z)), scores.argmax(axis=1)] > 0
    tails = [worst.max(initial=0, where=is_ordinary & (sides == x)) for x in (0, 1)]
    rows = rows[worst[rows] > _GAP * np.take(tails, sides[rows] * 1)]
    return rows[np.argsort(-worst[rows])]


def _has_large_weights(readings: Readings) -> bool:
    weights, data = readings.weights(), readings.predictor.data
    if data.noise.is_in_units_of_y or data.noise.alpha.size > 1:  # it varies
        white = white_variance(readings.predictor.solver.program, data.X)
        stds = np.broadcast_to(np.sqrt(data.noise.known() + white), len(data.X))
        weights = (
            weights
            * (stds if readings.sites is None else stds[readings.sites])[:, None]
        )
    return bool((np.abs(weights) > _WORTH_A_LOOK * usual_size(weights)).any())
