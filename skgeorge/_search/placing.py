"""Other starts for a mean whose likelihood has many optima, as a dip's has.

They lie about the user's start. Each has its linear parameters solved for, and all are
screened on one factor.
"""

import math

import numpy as np

from .._model.curves import Curve
from .._model.predictions import Model
from .._solvers.base import Solver
from .._support.arrays import Array
from .objective import Objective
from .settling import least_squares

_EACH, _MOST = 24, 72  # places, for each parameter that is not linear and in all
_WIDEST = 4.0  # in reaches from the start
_HELD_AT_ONCE = 1 << 22  # numbers


class Placing:
    """`model` is the fit that has come from `start`."""

    def __init__(
        self, objective: Objective, box: Array, start: Array, model: Model
    ) -> None:
        assert model.data.mean.curve is not None
        self.objective, self.model, self.data = objective, model, model.data
        first, self.fitted = len(model.solver.program.theta), model.data.mean.curve
        self.entries = slice(first, first + len(self.fitted.theta))
        self.box, self.start = box[self.entries], self.fitted.at(start[self.entries])
        self.steps, self.reach = self.start.steps, self.start.reach
        self.bent = np.isfinite(self.reach)
        self.near = np.minimum(self.reach, self.fitted.reach)

    def has_left(self, theta: Array) -> bool:
        """Return whether the mean's theta lies out of reach of the fitted one."""
        return bool((np.abs(theta - self.fitted.theta) > self.near)[self.bent].any())

    def suggestions(self, theta: Array) -> list[Array]:
        """Return theta with the mean that does best under its kernel, and under none.

        The kernel may have taken up what the mean has missed, and then hides it.
        """
        places = list(self._places())
        size = max(_HELD_AT_ONCE // (len(self.data.Y) * len(self.reach)), 1)
        found: list[Array] = []
        for solver in (self.model.solver, None):
            judged = [
                each
                for first in range(0, len(places), size)
                for each in self._judged(places[first : first + size], solver)
            ]
            for _, own in sorted(judged, key=lambda pair: pair[0])[:2]:
                start = theta.copy()
                start[self.entries] = own
                is_new = all(
                    (np.abs(own - other[self.entries]) > self.reach / 2).any()
                    for other in found
                )
                allowed = self.objective.prior(start) > -math.inf
                if is_new and allowed and self.has_left(own):
                    found.append(start)
        return found

    def _places(self) -> Array:
        count = min(_EACH * int(self.bent.sum()), _MOST)
        moves = np.random.default_rng(0).uniform(-1, 1, (count, len(self.reach)))
        moves *= np.linspace(0, _WIDEST**2, count)[:, None] ** 0.5
        places = self.start.theta + moves * np.where(self.bent, self.reach, 0)
        return places.clip(*self.box.T)

    def _judged(
        self, places: list[Array], solver: Solver | None
    ) -> list[tuple[float, Array]]:
        """Return the first target's misfit at each place, and the whole mean there."""
        usable = [(x, c) for x in places if (c := self._columns(x)) is not None]
        if not usable:
            return []
        columns = np.hstack([each for _, each in usable])
        if solver is None:
            variances = self.model.solver.noise + self.data.unit_variance()
            white = columns / np.sqrt(variances)[:, None]
        else:
            white = solver.whiten(columns)[0]
        judged = []
        for (place, _), own in zip(usable, np.hsplit(white, len(usable))):
            move, misfit = least_squares(own[:, 1:], own[:, 0])
            place = place.copy()
            place[~self.bent] += move
            judged.append((misfit, place.clip(*self.box.T)))
        return judged

    def _columns(self, place: Array) -> Array | None:
        """Return the residuals, and then the slopes by the linear parameters."""
        moves = np.diag(self.steps)[~self.bent]
        moves[(place + moves > self.box[:, 1]).any(axis=1)] *= -1
        try:
            here, *others = (_first(self.start.at(x)) for x in (place, *place + moves))
        except np.linalg.LinAlgError:
            return None
        slopes = [(other - here) / move.sum() for other, move in zip(others, moves)]
        y = self.data.y.reshape(self.data.Y.shape)[:, 0]
        return np.column_stack([y - here, *slopes]) / self.data.scale[0]


def _first(curve: Curve) -> Array:
    return curve.values[:, 0]
