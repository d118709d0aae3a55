"""The default `alpha`: enough to let K factor, and too little to change a result.

It stays at scikit-learn's value wherever that is negligible.
"""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from .._engine.meanings import Role
from .._engine.program import Program, Slot
from .._support.arrays import Array
from .._support.caller import warn
from .data import Data
from .evidence import Evidence
from .noise import NEGLIGIBLE, RESOLVED, Noise
from .predictor import Predictor

DEFAULT = 1e-10
_ORDINARY = 1e-2  # the least variance of y that counts as being of unit scale
_ROUNDING = 1e-13  # the share of a matrix's entries that its factorisation blurs
_STEP_UP = 100.0
_NOTICEABLE = 0.01  # of the least noise that the data show
_SIGNIFICANT = 2.0  # in log likelihood: a likelihood-ratio test at about 5%


def is_default(alpha: Array) -> bool:
    return alpha.ndim == 0 and bool(alpha == DEFAULT)


def in_units_of_y(evidence: Evidence, tuned: bool) -> Noise:
    """Return the noise with a lower default, if y is small."""
    data, program = evidence.data, evidence.solver.program
    noise, variance = data.noise, data.unit_variance
    if variance >= _ORDINARY or NEGLIGIBLE * noise.errors().min() >= DEFAULT:
        return noise
    size = float(np.mean(data.Y[data.reliable] ** 2))
    if not (tuned and _free_slots(program, Role.AMPLITUDE)):
        size = program.size(evidence.solver.points)  # it cannot come down to y's
    return noise.with_jitter(min(DEFAULT, max(DEFAULT * variance, _ROUNDING * size)))


def beneath_white_noise(fitted: Evidence, tuned: bool) -> Evidence | None:
    """Return where to go on with a lower default, if it has hidden a white term."""
    noise, solver, theta = fitted.data.noise, fitted.solver, fitted.theta
    program, alpha = solver.program, float(noise.alpha.max())
    is_bare = (noise.errors() <= RESOLVED * alpha).any()
    if not (noise.is_jitter and is_bare and program.code.has(Role.NOISE)):
        return None
    size = program.size(solver.points)
    white = size - program.size(solver.points, noise=False)
    if tuned and white < alpha / 10 and (slots := _free_slots(program, Role.NOISE)):
        # The search has given all noise to alpha. Exact data would like less still.
        levels = [alpha * RESOLVED ** (k / 3) for k in range(4)]
        values = [fitted.with_noise(noise.with_jitter(x)).value(theta) for x in levels]
        if not -math.inf < values[-1] < max(values) - _SIGNIFICANT:
            return None
        white = levels[np.argmax(values)]
        for slot in slots:
            parameter = fitted.layout.parameters[slot.target]
            theta[slot.target] = np.clip(slot.entry(white), *parameter.limits)
    if not _ROUNDING * size < white < alpha / NEGLIGIBLE / 10:
        return None
    lower = noise.with_jitter(NEGLIGIBLE * min(white, alpha))
    return fitted.at(theta).with_noise(lower)


def with_more(
    evidence: Evidence, theta: Array, kernel: Any, error: Exception
) -> tuple[Predictor, float]:
    """Condition with more jitter, up to the full default, after K has not factored."""
    noise = evidence.data.noise
    levels = [float(noise.alpha)] if noise.is_jitter else []
    while levels and levels[-1] < DEFAULT:
        levels.append(min(_STEP_UP * levels[-1], DEFAULT) or DEFAULT)
    for level in levels:
        higher = noise.with_jitter(level, is_jitter=False)  # on every row
        with suppress(np.linalg.LinAlgError):
            if (higher.known() > noise.known()).any():
                fitted = Predictor.at(evidence.with_noise(higher), theta)
                _warn_if_noticeable(fitted[0].data)
                return fitted
    raise np.linalg.LinAlgError(
        f"The kernel, {kernel}, is not returning a positive definite matrix. "
        "Try gradually increasing the 'alpha' parameter of your "
        "GaussianProcessRegressor estimator. Or add a WhiteKernel, or pass yerr: "
        "repeated or very close rows need some noise. If there is noise, a term "
        "swamps it, as a polynomial does on columns far from zero: centre X."
    ) from error


def _warn_if_noticeable(data: Data) -> None:
    errors, alpha = data.noise.errors(), data.noise.alpha
    least = errors[errors > 0].min(initial=NEGLIGIBLE * data.unit_variance)
    if alpha > _NOTICEABLE * least:
        warn(
            f"The matrix factors only with alpha={alpha:.3g}, which acts as noise that "
            "these data or their yerr do not have. Scale the kernel to y, or give "
            "alpha yourself."
        )


def _free_slots(program: Program, role: Role) -> list[Slot]:
    slots = (node.slot(role) for node in program.code.nodes)
    return [slot for slot in slots if slot and slot.target >= 0]
