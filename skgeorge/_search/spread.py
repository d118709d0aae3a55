"""The covariance of theta about the best fit, from the log posterior's true Hessian."""

import math

import numpy as np
from numpy.typing import NDArray

from .._support.arrays import Array
from .objective import Objective

_STEP, _OTHER_STEPS = 0.01, (5e-4, 0.7)  # of a std, or of a unit if that is less
_RIDGE = 1e-12


class Hessian:
    """Differences of the gradient, along directions that are each about one std long.

    The search's curvature supplies those, so neither units nor correlations cost
    digits. `floor` is a least curvature, which limits them to a unit's length. Entries
    that are `held` at a bound keep to their own axes.
    """

    def __init__(
        self,
        objective: Objective,
        theta: Array,
        floor: Array,
        box: Array,
        held: NDArray[np.bool_],
    ) -> None:
        self.objective, self.theta, self.box, self.held = objective, theta, box, held
        value, self.gradient, curvature = objective.expand(theta)
        if value == -math.inf or curvature is None:
            raise ValueError(
                "The log posterior has no finite gradient at theta_, so there are no "
                "error bars. Fit again, from a start where no prior is zero."
            )
        self.axes, null = _directions(curvature, floor, held)
        moves, changes = np.eye(len(theta)), np.zeros((len(theta), len(theta)))
        for j in np.flatnonzero(~null):
            move, change = self._along(self.axes[:, j])
            moves[:, j], changes[:, j] = move, -self.axes.T @ change
        # Rounding has made the moves differ from those intended.
        sizes = np.abs(self.axes).max(axis=1, keepdims=True)
        moves[:, ~null] = np.linalg.solve(self.axes / sizes, moves[:, ~null] / sizes)
        bend = np.linalg.solve(moves.T, changes.T) * np.outer(~null, ~null)
        self.bend = (bend + bend.T) / 2

    def _along(self, axis: Array) -> tuple[Array, Array]:
        """Return `_across` for the step that suits this axis.

        Too short a step overstates the curvature where a row lies on a model's corner,
        and too long a one does on a ridge that bends.
        """
        move, change, is_smooth = self._across(_STEP * axis)
        trials = [(move, change)]
        if not is_smooth:
            trials += [self._across(step * axis)[:2] for step in _OTHER_STEPS]
        i = np.abs(axis / np.abs(self.axes).max(axis=1)).argmax()
        return min(trials, key=lambda x: np.abs(x[1] @ self.axes / x[0][i]).max())

    def _across(self, step: Array) -> tuple[Array, Array, bool]:
        """Return a move through theta or from it, and how that changes the gradient.

        Also return whether the two sides of theta agree.
        """
        for _ in range(4):
            ahead, behind = self._at(step), self._at(-step)
            if ahead and behind:
                odd, even = ahead[1] - behind[1], ahead[1] + behind[1]
                sizes = np.abs(np.array([odd, even]) @ self.axes).max(axis=1)
                return ahead[0] - behind[0], odd, sizes[1] < 0.1 * sizes[0]
            near = ahead or behind
            if near and (far := self._at(2 * near[0])):
                return 4 * near[0] - far[0], 4 * near[1] - far[1], True
            step = step / 10
        return step, np.zeros(len(step)), True

    def _at(self, step: Array) -> tuple[Array, Array] | None:
        moved = self.theta + step
        if (moved == self.theta).all() or (moved != moved.clip(*self.box.T)).any():
            return None
        value, gradient, _ = self.objective.expand(moved, curved=False)
        if value == -math.inf:
            return None
        return moved - self.theta, gradient - self.gradient

    def covariance(self, widest: float) -> Array:
        """Return the inverse. A direction whose std exceeds `widest` units is flat.

        An entry that such a direction moves has infinite variance, and no covariance.
        """
        least, kept = widest**-2, np.ones(len(self.theta), dtype=bool)
        values, vectors = np.linalg.eigh(self.bend)
        if values[0] < least and self.held.any():  # a bound need not be at a summit
            kept = ~self.held
            values, vectors = np.linalg.eigh(self.bend[np.ix_(kept, kept)])
        directions, firm = self.axes[:, kept] @ vectors, values > least
        root = directions[:, firm] / np.sqrt(values[firm])
        covariance = root @ root.T
        slack = np.square(directions[:, ~firm]).sum(axis=1) / least
        loose = ~kept | (slack > covariance.diagonal())
        covariance[loose], covariance[:, loose] = 0, 0
        covariance[loose, loose] = math.inf
        return covariance


def _directions(
    curvature: Array, floor: Array, held: NDArray[np.bool_]
) -> tuple[Array, NDArray[np.bool_]]:
    """Return them as columns, and which of them change nothing at all."""
    own = curvature.diagonal().clip(min=0)
    floor = floor + np.diag(own + floor.diagonal() == 0)
    sizes = np.sqrt(own + floor.diagonal())
    scaled = (curvature + floor) / np.outer(sizes, sizes)
    values, vectors = np.ones(len(own)), np.eye(len(own))
    free = np.ix_(~held, ~held)
    values[~held], vectors[free] = np.linalg.eigh(scaled[free])
    axes = vectors / np.sqrt(values.clip(min=0) + _RIDGE) / sizes[:, None]
    seen = np.einsum("ij,ij->j", vectors, curvature / np.outer(sizes, sizes) @ vectors)
    return axes, np.abs(seen) < _RIDGE / 50
