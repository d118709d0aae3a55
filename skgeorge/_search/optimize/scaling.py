"""Step scaling: the size of a unit step at a theta, and the edges of a model's domain.

A kernel's parameters have units from their meanings. Those of a user's model have none,
so they come from the curvature, and from how far the model stays linear in each.
"""

import math

import numpy as np

from ..._engine.meanings import Role
from ..._model.evidence import Evidence
from ..._model.functions import UserFunction
from ..._solvers.base import Score
from ..._support.arrays import Array
from ..scales import Scales

# Shares of a curvature that may be rounding error. A model's is more accurate, which a
# slope along Julian dates needs to be told from an offset.
_OF_KERNEL, _OF_MODEL = 1e-9, 1e-14
_PHASE_STEP = 0.3  # of a log period: that which changes a typical row by its noise
_LOG_STEP = 2.0  # the most that one step should change a log variance, on average
_MEAN_STEP = 3.0  # stds by which a step may always move a mean's parameter
_HALVINGS = 30


class StepScaling:
    def __init__(self, evidence: Evidence, scales: Scales) -> None:
        self.data, self.ranges = evidence.data, scales.ranges
        self.periods = scales.where(Role.PERIOD)
        self.models = [_ModelScaling(*x) for x in evidence.layout.functions(self.data)]
        self.ridge = np.full(evidence.layout.size, _OF_MODEL)
        self.ridge[evidence.layout.kernel] = _OF_KERNEL

    def at(self, theta: Array, here: Score) -> tuple[Array, Array]:
        """Return the units of a Newton step, and the curvature to take it on."""
        unit, curvature = self.ranges.unit, here.curvature
        assert curvature is not None
        if self.periods or self.models:
            unit, curvature = unit.copy(), curvature.copy()
        for i in self.periods:  # over many cycles, a tiny change is much
            per_value = max(curvature[i, i], 0) / self.data.Y.size
            unit[i] = _PHASE_STEP / math.sqrt(1 + per_value)
        for model in self.models:
            own = model.entries
            unit[own], curvature[own, own] = model.at(
                theta[own], here.gradient[own], curvature[own, own]
            )
        return unit, curvature

    def without_curvature(self, theta: Array) -> Array:
        unit = self.ranges.unit.copy()
        for model in self.models:
            model.measure(theta[model.entries])
            size = self.ranges.variance**0.5 * self.data.units.scale[0]
            size = 1.0 if model.is_noise else size
            slopes = np.sqrt(model.gram.diagonal())
            step = size / np.where(slopes > 0, slopes, size)
            unit[model.entries] = np.minimum(step, model.linear_range / 2)
        return unit

    def domain(self, box: Array, theta: Array, target: Array) -> Array:
        """Narrow the box to where the models and their own priors are finite.

        Those entries are to blame that leave that region alone, or else all together.
        """
        box = box.copy()
        for model in self.models:
            here, step = theta[model.entries], (target - theta)[model.entries]
            shares = np.array([model.share(here, move) for move in np.diag(step)])
            if (shares == 1).all():
                shares *= model.share(here, step)
            for i in np.flatnonzero((shares < 1) & (step != 0)):
                edge = here[i] + shares[i] * step[i]
                box[model.entries.start + i, int(step[i] > 0)] = edge
        return box


class _ModelScaling:
    """One model, and what was last measured of it."""

    def __init__(self, function: UserFunction, entries: slice) -> None:
        self.function, self.entries, size = function, entries, len(function.theta)
        self.is_noise = function.name == "white_noise"
        self.origin, self.linear_range = function.theta, np.zeros(size)
        self.gram = np.zeros((size, size))

    def share(self, theta: Array, step: Array) -> float:
        """Return how much of a step keeps the model and its own prior finite."""
        if self.function.admits(theta + step):
            return 1.0
        inside, outside = 0.0, 1.0
        for _ in range(_HALVINGS):
            if self.function.admits(theta + (middle := (inside + outside) / 2) * step):
                inside = middle
            else:
                outside = middle
        return 0.9 * inside  # a model is often steep at the edge of its domain

    def measure(self, theta: Array) -> None:
        """Find the linear ranges and the Jacobian's Gram matrix, if those are stale."""
        known = self.linear_range
        if (
            np.abs(theta - self.origin) < known / 4
        ).all() and self.gram.diagonal().all():
            return
        is_start = np.array_equal(theta, self.function.theta)
        function = self.function if is_start else self.function.at(theta)
        # Where a dip has all but vanished, rounding makes its parameters seem linear.
        most = np.where(known > 0, 4 * known, np.inf)
        self.origin, self.linear_range = theta, np.minimum(function.linear_range, most)
        rows = np.nan_to_num(function.differences().jacobian.reshape(len(theta), -1))
        self.gram = np.einsum("in,jn->ij", rows, rows) / rows.shape[1]

    def at(
        self, theta: Array, gradient: Array, curvature: Array
    ) -> tuple[Array, Array]:
        self.measure(theta)
        if self.is_noise:
            # Far above the residuals, the curvature by a log variance all but vanishes.
            gram, inverse = _regularised(self.gram)
            damping = math.sqrt(abs(gradient @ inverse @ gradient)) / _LOG_STEP
            curvature, steps = curvature + damping * gram, _LOG_STEP
        else:
            curvature, inverse = _regularised(curvature)
            steps = max(_MEAN_STEP, math.sqrt(abs(gradient @ inverse @ gradient)))
        unit = np.minimum(steps * np.sqrt(inverse.diagonal()), self.linear_range / 2)
        return np.maximum(unit, 1e-100), curvature


def _regularised(matrix: Array) -> tuple[Array, Array]:
    """Make the matrix firm in directions that change nothing. Add its inverse."""
    sizes = np.sqrt(matrix.diagonal().clip(min=0))
    sizes = np.where(sizes > 1e-140, sizes, 1.0)
    products = np.outer(sizes, sizes)
    values, vectors = np.linalg.eigh(np.nan_to_num(matrix / products))
    values = np.where(values > _OF_MODEL * len(values), values, 1.0)
    firm, inverse = (vectors * values) @ vectors.T, (vectors / values) @ vectors.T
    return firm * products, inverse / products
