"""Starts for the parameters of a user's mean and white noise."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._model.data import Data
from ..._model.functions import UserFunction
from ..._model.parameters import ThetaLayout
from ..._model.predictor import Predictor
from ..._model.priors import Priors
from ..._support.arrays import Array
from ..optimize.local import ROUGH, maximise
from ..problem import Problem, Run, conclude
from .multistart import CLEAR_GAIN, multistart

_GROSS = 4.0  # the factor by which a start's variance must be off, to be moved
_QUIETEST = 1e-4  # of the variance of y; below it, no gradient leads back to the noise
_USUAL_NOISE = 0.1  # of the variance of y
_EACH, _MOST = 24, 72  # places, for each parameter that is not linear and in all
_WIDEST = 4.0  # linear ranges from the start
_HELD_AT_ONCE = 1 << 22  # numbers


def at_scale_of_y(data: Data, priors: Priors) -> Data:
    """Move a model that is grossly off, along the parameters that act linearly.

    A kernel's start and the default alpha follow what the mean leaves of y, so this
    comes first. `priors` are on the models' parameters alone.
    """
    layout = ThetaLayout.of([], data)
    box = priors.narrowed(np.array([p.limits for p in layout.parameters]))
    for function, entries in layout.functions(data):
        theta, is_noise = layout.join(np.empty(0), data), entries is layout.noise
        moved = (_levelled if is_noise else _centred)(function, data)
        theta[entries] = moved.clip(*box[entries].T)
        if not (function.admits(theta[entries]) and priors.value(theta) > -math.inf):
            continue
        try:
            other = layout.data_at(data, theta)
        except np.linalg.LinAlgError:
            continue
        if is_noise or _squares(other) < _squares(data):
            data = other
    return data


def _squares(data: Data) -> float:
    return float(np.square(data.Y[data.reliable]).sum())


def _centred(mean: UserFunction, data: Data) -> Array:
    """Move as few parameters as will remove most of a gross misfit."""
    jacobian, Y = mean.differences().jacobian / data.units.scale, data.Y[data.reliable]
    columns, Y = jacobian[:, data.reliable].reshape(len(jacobian), -1).T, Y.ravel()
    chosen = np.isinf(mean.linear_range) & np.isfinite(columns).all(axis=0)
    if not _GROSS * (least := _regress(columns, Y, chosen)[1]) < Y @ Y:
        return mean.theta
    for i in np.flatnonzero(chosen):
        fewer = chosen & (np.arange(len(chosen)) != i)
        if _regress(columns, Y, fewer)[1] < 2 * least:
            chosen = fewer
    return mean.theta + _regress(columns, Y, chosen)[0]


def _levelled(noise: UserFunction, data: Data) -> Array:
    """Move a noise that drowns y, or is lost in it, if it can move as a whole."""
    if not (variance := data.variance * data.units.scale[0] ** 2):
        return noise.theta
    logs = noise.values[:, 0] - math.log(variance)
    if math.log(_QUIETEST) < logs.max() and np.median(logs) < math.log(_GROSS):
        return noise.theta
    columns = noise.differences().jacobian[..., 0].T
    chosen = np.isinf(noise.linear_range) & np.isfinite(columns).all(axis=0)
    change = np.full(len(logs), math.log(_USUAL_NOISE) - np.median(logs))
    move, missed = _regress(columns, change, chosen)
    return noise.theta + move * (missed < change @ change / 100)


def _regress(
    columns: Array, values: Array, chosen: NDArray[np.bool_] | slice = slice(None)
) -> tuple[Array, float]:
    """Return the coefficients of columns in any units, and the squares left over."""
    coefficients, columns = np.zeros(columns.shape[1]), columns[:, chosen]
    sizes = np.abs(columns).max(axis=0).clip(min=1e-300)
    coefficients[chosen] = np.linalg.lstsq(columns / sizes, values, 1e-8)[0] / sizes
    left = values - columns @ coefficients[chosen]
    return coefficients, float(left @ left)


def search_elsewhere(
    problem: Problem, start: Array, best: Run, tolerance: float, is_costly: bool
) -> Run:
    """Try the mean at other places near its start, and keep what clearly gains."""
    mean, entries = problem.evidence.data.mean.function, problem.evidence.layout.mean
    if not (mean and len(mean.theta) and best.has_ended):
        return best
    try:
        mean, fitted = mean.at(start[entries]), conclude(problem, best)[0]
    except np.linalg.LinAlgError:  # the start is not in the model's domain
        return best
    # On many rows, a mean that has stayed where the user put it is trusted.
    if is_costly and not _are_apart(mean, fitted.data.mean.function, mean.theta):
        return best
    theta = problem.scaled.off_plateaus(best.theta, best.information)
    starts, leader = _other_places(problem, mean, fitted, theta), best
    del fitted  # one factor at a time is enough
    for number, theta in enumerate(starts, 1):
        best.make_room()
        stage = f"the mean's start {number} of {len(starts)}"
        run = maximise(problem, theta, stage, tolerance=ROUGH, rival=leader.value)
        if run.value > leader.value + CLEAR_GAIN * (leader is best):
            leader = run
    if leader is best:
        return best
    stage, spent = "the best, refined", leader.n_iter
    run = maximise(problem, leader.theta, stage, spent=spent, tolerance=tolerance)
    return multistart(problem, leader.theta, run, tolerance)


def _are_apart(a: UserFunction, b: Any, theta: Array) -> bool:
    """Return whether theta lies beyond where either mean is linear, from the second."""
    near = np.minimum(a.linear_range, b.linear_range)
    return bool((np.abs(theta - b.theta) > near)[np.isfinite(a.linear_range)].any())


def _other_places(
    problem: Problem, start: UserFunction, fitted: Predictor, theta: Array
) -> list[Array]:
    """Return theta with the mean at other places near its start, as a dip needs.

    They are screened under the fitted kernel, and under none, because the kernel may
    have taken up what the mean has missed.
    """
    entries, ranges = problem.evidence.layout.mean, start.linear_range
    box, is_curved = problem.box[entries], np.isfinite(ranges)
    count = min(_EACH * int(is_curved.sum()), _MOST)
    moves = np.random.default_rng(0).uniform(-1, 1, (count, len(ranges)))
    moves *= np.linspace(0, _WIDEST**2, count)[:, None] ** 0.5
    places = (start.theta + moves * np.where(is_curved, ranges, 0)).clip(*box.T)
    size = max(_HELD_AT_ONCE // (fitted.data.Y.size * len(ranges)), 1)
    found = list[Array]()
    mean = fitted.data.mean.function
    for with_kernel in (True, False):
        screened = []
        for first in range(0, count, size):
            screened += _screen(
                start, fitted, box, places[first : first + size], with_kernel
            )
        for _, place in sorted(screened, key=lambda pair: pair[0])[:2]:
            other = theta.copy()
            other[entries] = place
            is_new = all((np.abs(place - x[entries]) > ranges / 2).any() for x in found)
            is_allowed = problem.posterior.prior(other) > -math.inf
            if is_new and is_allowed and _are_apart(start, mean, place):
                found.append(other)
    return found


def _screen(
    start: UserFunction, fitted: Predictor, box: Array, places: Array, with_kernel: bool
) -> list[tuple[float, Array]]:
    """Solve each place for its linear parameters, and give the squares left."""
    data, is_linear = fitted.data, np.isinf(start.linear_range)
    usable, blocks = [], []
    for place in places:
        moves = np.diag(start.steps)[is_linear]
        moves[(place + moves > box[:, 1]).any(axis=1)] *= -1
        try:
            here, *others = (start.at(x).values for x in (place, *place + moves))
        except np.linalg.LinAlgError:
            continue
        slopes = [(other - here) / move.sum() for other, move in zip(others, moves)]
        blocks += [each / data.units.scale for each in (data.y - here, *slopes)]
        usable.append(place.copy())
    if not usable:
        return []
    if with_kernel:
        white = fitted.solver.whiten(np.hstack(blocks))[0]
    else:
        white = (
            np.hstack(blocks)
            / np.sqrt(data.noise.known() + data.unit_variance)[:, None]
        )
    white = white.reshape(len(white), len(usable), -1, data.n_targets)
    screened = []
    for place, own in zip(usable, white.transpose(1, 2, 0, 3)):
        columns = own.reshape(len(own), -1).T
        move, squares = _regress(columns[:, 1:], columns[:, 0])
        place[is_linear] += move
        screened.append((squares, place.clip(*box.T)))
    return screened
