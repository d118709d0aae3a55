"""The default `alpha`: enough to let a matrix factor, and too little to be felt.

It stays at scikit-learn's value wherever that is negligible. `Observations.noise` also
leaves it off the rows whose own small error bars it would widen.
"""

import copy
import math
from typing import Any

import numpy as np

from .._engine.meanings import Role
from .._engine.points import Points
from .._engine.program import Program, Slot
from .._model.likelihood import Likelihood
from .._model.observations import NEGLIGIBLE, RESOLVED, Observations
from .._model.predictions import Model
from .._support.arrays import Array
from .._support.caller import warn

DEFAULT = 1e-10
_ORDINARY = 1e-2  # the least variance of y that counts as being of unit scale
_ROUNDING = 1e-13  # the share of a matrix's entries that its factorisation blurs


def is_default(alpha: Array) -> bool:
    return alpha.ndim == 0 and bool(alpha == DEFAULT)


def in_units_of(
    data: Observations, program: Program, points: Points, tuned: bool
) -> Array:
    """Return the default for these data, which is lower if they are small."""
    variance = data.unit_variance()
    if variance >= _ORDINARY or NEGLIGIBLE * data.error_variances().min() >= DEFAULT:
        return np.array(DEFAULT)
    size = float(np.mean(data.Y[data.trusted] ** 2))
    if not (tuned and _free_slots(program, Role.AMPLITUDE)):
        size = program.size(points)  # it cannot come down to the size of y
    return np.array(min(DEFAULT, max(DEFAULT * variance, _ROUNDING * size)))


def beneath_white_noise(model: Model, tuned: bool) -> tuple[Observations, Array] | None:
    """Return data and a theta to fit anew, if the default has hidden a white term."""
    data, solver = model.data, model.solver
    program, alpha = solver.program, data.alpha.max()
    bare = data.error_variances() <= RESOLVED * alpha
    if not (data.yielding and bare.any() and program.code.has(Role.NOISE)):
        return None
    size = program.size(solver.points)
    white = size - program.size(solver.points, noise=False)
    theta = program.theta.copy()
    slots = _free_slots(program, Role.NOISE) if tuned else []
    if slots and white < alpha / 10:
        # The search has given all noise to alpha. Exact data would like less still.
        levels = alpha * np.array([1, 1e-1, 1e-2, RESOLVED])
        variants = (_with(data, level) for level in levels)
        trials = (Likelihood(each, solver.at(theta, each.noise())) for each in variants)
        values = np.array([trial.value(trial.theta) for trial in trials])
        if not -math.inf < values[-1] < values.max() - 2:
            return None
        white = levels[values.argmax()]
        for slot in slots:
            theta[slot.target] = slot.entry(white)
    if not _ROUNDING * size < white < alpha / NEGLIGIBLE / 10:
        return None
    return _with(data, NEGLIGIBLE * min(white, alpha)), theta


class Ladder:
    """Gives data to a `with` block, to be run again and again until `done`.

    Where the matrix does not factor, a lowered default goes back up by a step.
    """

    def __init__(self, data: Observations, kernel: Any) -> None:
        self.given, self.data, self.kernel, self.done = data, data, kernel, False

    def __enter__(self) -> Observations:
        return self.data

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> bool:
        if error is None:
            self.done = True
            if self.data is not self.given:
                _warn_if_felt(self.data)
        if not isinstance(error, np.linalg.LinAlgError):
            return False
        alpha = self.data.alpha.max()
        if self.given.yielding:
            for level in (alpha, max(alpha, min(100 * alpha, DEFAULT))):
                higher = _with(self.data, level, yielding=False)
                if (higher.noise() > self.data.noise()).any():
                    self.data = higher
                    return True
        raise np.linalg.LinAlgError(
            f"The kernel, {self.kernel}, is not returning a positive definite matrix. "
            "Try gradually increasing the 'alpha' parameter of your "
            "GaussianProcessRegressor estimator. Or add a WhiteKernel, or pass yerr: "
            "repeated or very close rows need some noise. If there is noise, a term "
            "swamps it, as a polynomial does on columns far from zero: centre X."
        ) from error


def _warn_if_felt(data: Observations) -> None:
    errors = data.error_variances()
    quietest = errors[errors > 0].min(initial=NEGLIGIBLE * data.unit_variance())
    if data.alpha > quietest / 100:
        warn(
            f"The matrix factors only with alpha={data.alpha:.3g}, which acts as noise "
            "that these data or their yerr do not have. Scale the kernel to y, or give "
            "alpha yourself."
        )


def _with(data: Observations, alpha: float, yielding: bool = True) -> Observations:
    other = copy.copy(data)
    other.alpha, other.yielding = np.array(alpha), yielding
    return other


def _free_slots(program: Program, role: Role) -> list[Slot]:
    slots = (node.slot(role) for node in program.code.nodes)
    return [slot for slot in slots if slot and slot.target >= 0]
