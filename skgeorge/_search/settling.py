"""Bring a model to the scale of y, before anything else is measured against it.

A kernel's start, its ranges and the default alpha all follow what the mean leaves of y.
Only a start that is grossly off is moved, and only along parameters that act linearly.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .._model.curves import Curve
from .._model.observations import Observations
from .._model.priors import Priors
from .._support.arrays import Array

_GROSS = 4.0  # the factor by which the residuals' squares must fall
_QUIETEST = 1e-4  # of the variance of y; below it, no slope leads back to the noise


def settled(data: Observations, priors: Priors) -> Observations:
    """`priors` are on the models' theta alone."""
    for index in range(len(data.places())):
        curve, entries = data.places()[index]
        theta = data.theta
        propose = _leveled if curve is data.white else _centred
        theta[entries] = propose(curve, data)
        box = priors.narrowed(np.array([p.limits for p in data.parameters]))
        theta[entries] = theta.clip(*box.T)[entries]
        if not (curve.admits(theta[entries]) and priors.value(theta) > -math.inf):
            continue
        try:
            moved = data.at(theta)
        except np.linalg.LinAlgError:
            continue
        if curve is data.white or _squares(moved) < _squares(data):
            data = moved
    return data


def _squares(data: Observations) -> float:
    return float(np.square(data.Y[data.trusted]).sum())


def _centred(curve: Curve, data: Observations) -> Array:
    """Move as few parameters as will remove most of a gross misfit."""
    slopes, reach = curve.differences().slopes, curve.reach
    left = data.Y[data.trusted].ravel()
    columns = np.array([(x / data.scale)[data.trusted].ravel() for x in slopes]).T
    chosen = np.isinf(reach) & np.isfinite(columns).all(axis=0)
    if not _GROSS * (least := _fit(columns, left, chosen)[1]) < left @ left:
        return curve.theta
    for i in np.flatnonzero(chosen):
        fewer = chosen & (np.arange(len(chosen)) != i)
        if _fit(columns, left, fewer)[1] < 2 * least:
            chosen = fewer
    return curve.theta + _fit(columns, left, chosen)[0]


def _leveled(curve: Curve, data: Observations) -> Array:
    """Put a noise that drowns y, or is lost in it, at a tenth of its variance."""
    variance = data.variance() * data.scale[0] ** 2
    if not variance:
        return curve.theta
    logs = curve.values[:, 0] - math.log(variance)
    if math.log(_QUIETEST) < logs.max() and np.median(logs) < math.log(_GROSS):
        return curve.theta
    slopes, reach = curve.differences().slopes, curve.reach
    chosen = np.isinf(reach) & np.isfinite(slopes).all(axis=(1, 2))
    change = np.full(len(logs), math.log(0.1) - np.median(logs))
    move, missed = _fit(slopes[..., 0].T, change, chosen)
    return curve.theta + move * (missed < change @ change / 100)


def _fit(
    columns: Array, values: Array, chosen: NDArray[np.bool_]
) -> tuple[Array, float]:
    coefficients = np.zeros(len(chosen))
    coefficients[chosen], left = least_squares(columns[:, chosen], values)
    return coefficients, left


def least_squares(columns: Array, values: Array) -> tuple[Array, float]:
    """Return the coefficients of columns in any units, and the squares left over."""
    sizes = np.abs(columns).max(axis=0).clip(min=1e-300)
    coefficients = np.linalg.lstsq(columns / sizes, values, 1e-8)[0] / sizes
    left = values - columns @ coefficients
    return coefficients, float(left @ left)
