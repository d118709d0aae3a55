"""What a search must know of the ground at a theta: the size of a step, and any walls.

A kernel's parameters have units from their meanings. Those of a user's model have none,
so they come from the curvature, and from how far the model stays linear in each.
"""

import math

import numpy as np

from .._model.curves import Curve
from .._solvers.base import Score
from .._support.arrays import Array
from .objective import Objective
from .ranges import Ranges

_NULL = 1e-14  # an eigenvalue of a matrix of correlations that is rounding error
_LOG_STEP = 2.0  # the most that one step should change a log variance, on average
_HALVINGS = 30


class Terrain:
    def __init__(self, objective: Objective, ranges: Ranges) -> None:
        self.objective, self.ranges = objective, ranges
        count = len(ranges.program.theta)
        places = objective.likelihood.data.places(count)
        self.parts = [_Part(curve, entries) for curve, entries in places]
        # The share of the curvature that may be rounding error. A model's is accurate,
        # which a slope along Julian dates needs to be told from an offset.
        self.ridge = np.where(np.arange(len(ranges.unit)) < count, 1e-9, _NULL)

    def survey(self, theta: Array, here: Score) -> tuple[Array, Array]:
        """Return the units of a Newton step, and the curvature to take it on."""
        assert here.curvature is not None
        curvature = here.curvature
        unit = self.ranges.units(curvature.diagonal().clip(min=0))
        if self.parts:
            unit, curvature = unit.copy(), curvature.copy()
        for part in self.parts:
            own = part.entries
            unit[own], curvature[own, own] = part.survey(
                theta[own], here.gradient[own], curvature[own, own]
            )
        return unit, curvature

    def first_units(self, theta: Array) -> Array:
        """Return units where there is no curvature."""
        unit, data = self.ranges.unit.copy(), self.objective.likelihood.data
        for part in self.parts:
            part.measure(theta[part.entries])
            size = 1.0 if part.is_noise else self.ranges.variance**0.5 * data.scale[0]
            slopes = np.sqrt(part.gram.diagonal())
            step = size / np.where(slopes > 0, slopes, size)
            unit[part.entries] = np.minimum(step, part.reach / 2)
        return unit

    def walls(self, box: Array, theta: Array, target: Array) -> Array:
        """Narrow the box to where the models and their own priors are finite.

        Those entries are to blame that leave that region alone, or else all together.
        """
        box = box.copy()
        for part in self.parts:
            here, step = theta[part.entries], (target - theta)[part.entries]
            shares = np.array([part.share(here, move) for move in np.diag(step)])
            if (shares == 1).all():
                shares *= part.share(here, step)
            for i in np.flatnonzero((shares < 1) & (step != 0)):
                wall = here[i] + shares[i] * step[i]
                box[part.entries.start + i, int(step[i] > 0)] = wall
        return box


class _Part:
    """One model, and what was last measured of it."""

    def __init__(self, curve: Curve, entries: slice) -> None:
        self.curve, self.entries = curve, entries
        self.is_noise = curve.name == "white_noise"
        self.origin, self.reach = curve.theta, np.zeros(len(curve.theta))
        self.gram = np.zeros((len(curve.theta), len(curve.theta)))

    def share(self, theta: Array, step: Array) -> float:
        """Return how much of a step keeps the model and its own prior finite."""
        if self.curve.admits(theta + step):
            return 1.0
        inside, outside = 0.0, 1.0
        for _ in range(_HALVINGS):
            if self.curve.admits(theta + (middle := (inside + outside) / 2) * step):
                inside = middle
            else:
                outside = middle
        return 0.9 * inside  # a model is often steep at the edge of its domain

    def measure(self, theta: Array) -> None:
        """Find each parameter's reach and the slopes' products, if those are stale."""
        is_near = np.abs(theta - self.origin) < self.reach / 4
        if is_near.all() and self.gram.diagonal().all():
            return
        is_start = np.array_equal(theta, self.curve.theta)
        curve = self.curve if is_start else self.curve.at(theta)
        slopes, reach = curve.differences().slopes, curve.reach
        # Where a dip has all but vanished, rounding makes its parameters seem linear.
        self.reach = np.where(self.reach > 0, np.minimum(reach, 4 * self.reach), reach)
        slopes = np.nan_to_num(slopes.reshape(len(theta), -1))
        self.origin = theta
        self.gram = np.einsum("in,jn->ij", slopes, slopes) / slopes.shape[1]

    def survey(
        self, theta: Array, gradient: Array, curvature: Array
    ) -> tuple[Array, Array]:
        self.measure(theta)
        if self.is_noise:
            # Far above the residuals, the curvature by a log variance all but vanishes.
            gram, inverse = _pinned(self.gram)
            damping = math.sqrt(abs(gradient @ inverse @ gradient)) / _LOG_STEP
            curvature, steps = curvature + damping * gram, _LOG_STEP
        else:
            curvature, inverse = _pinned(curvature)
            steps = max(3.0, math.sqrt(abs(gradient @ inverse @ gradient)))
        unit = np.minimum(steps * np.sqrt(inverse.diagonal()), self.reach / 2)
        return np.maximum(unit, 1e-100), curvature


def _pinned(matrix: Array) -> tuple[Array, Array]:
    """Make the matrix firm in directions that change nothing. Add its inverse."""
    sizes = np.sqrt(matrix.diagonal().clip(min=0))
    sizes = np.where(sizes > 1e-140, sizes, 1.0)
    products = np.outer(sizes, sizes)
    values, vectors = np.linalg.eigh(np.nan_to_num(matrix / products))
    values = np.where(values > _NULL * len(values), values, 1.0)
    return (
        (vectors * values) @ vectors.T * products,
        (vectors / values) @ vectors.T / products,
    )
