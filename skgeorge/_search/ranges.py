"""Where each hyperparameter makes sense, given the data's spacing and spread."""

import bisect
import math

import numpy as np

from .._engine.meanings import Role
from .._engine.parameters import Parameter
from .._engine.points import Points
from .._engine.program import Program
from .._model.observations import Observations
from .._model.priors import Priors
from .._support.arrays import Array
from .periodogram import Peak, peaks
from .survey import Survey

_ROOM = 16.0  # default bounds lie this many units beyond the typical range
_SIZES = (Role.LENGTH, Role.WIDTH, Role.WEIGHT)


class Ranges:
    """Ranges of theta, of shape (n_dims, 2), and what else the data say of it.

    Attributes
    ----------
    start : the theta for which they were found.
    typical : where restarts are drawn.
    box : the given bounds, and for default ones limits that are far out of the way.
    unit : a step that changes the kernel noticeably; 1 for a logarithm of a length.
    safe : the end of `typical` at which the matrix is most likely to factor.
    sensible : what the data alone suggest, whatever the bounds.
    roles : for each entry, what it measures; unknown where the data do not show that.
    reach : the step that multiplies a length or a standard deviation by e.
    full : the amplitudes at which each term has the variance of y.
    scaling : the direction in which theta multiplies each term that has an amplitude.
    scales_exactly : whether every term has one.
    """

    def __init__(
        self,
        parameters: list[Parameter],
        program: Program,
        points: Points,
        data: Observations,
        priors: Priors,
    ) -> None:
        survey = Survey(program, points, data)
        self.start = np.concatenate([program.theta, data.theta])
        theta, self.unit, self.roles = self.start, survey.unit, survey.roles
        self.program, self.points, self.data = program, points, data
        self.sensible, self.reach, self.slots = (
            survey.typical,
            survey.reach,
            survey.slots,
        )
        self.variance, self.offset = survey.variance, survey.offset
        self.full, self.scaling = survey.full, survey.scaling
        self.scales_exactly = survey.scales_exactly
        self._periods, self._peaks = self.where(Role.PERIOD), dict[int, list[Peak]]()
        low = np.minimum(survey.typical[:, 0], theta) - _ROOM * survey.reach
        high = np.maximum(survey.typical[:, 1], theta) + _ROOM * survey.reach
        self.box, self.typical = np.column_stack([low, high]), survey.typical.copy()
        for box, p in zip(self.box, parameters):
            if p.reach[0] == 0:  # a parameter that is not logged, yet must be positive
                box[:] = min(p.value, 0.0), max(p.reach[1], box[1])
            box[:] = (
                box[0] if p.low is None else p.low,
                box[1] if p.high is None else p.high,
            )
        self.box = priors.narrowed(self.box)
        for i, (box, typical) in enumerate(zip(self.box, self.typical)):
            outside = typical[1] <= box[0] or typical[0] >= box[1]
            narrow = box[1] - box[0] < 2 * (typical[1] - typical[0])
            narrow |= i >= len(program.theta)  # only bounds tell a model's range
            typical[:] = (
                box
                if (outside or narrow) and np.isfinite(box).all()
                else typical.clip(*box)
            )
        self.safe = np.where(survey.safe_end, self.typical[:, 1], self.typical[:, 0])
        self.safe[len(program.theta) :] = data.theta

    def where(self, role: Role) -> list[int]:
        """Return the entries of theta that have this role."""
        return [i for i, own in enumerate(self.roles) if own is role]

    def draw(self, rng: np.random.RandomState) -> Array:
        return rng.uniform(*self.typical.T)

    def units(self, information: Array) -> Array:
        """Return `unit`, but for a period: over many cycles, a tiny change is much."""
        if not self._periods:
            return self.unit
        unit = self.unit.copy()
        unit[self._periods] = 0.3 / np.sqrt(
            1 + information[self._periods] / self.data.Y.size
        )
        return unit

    def holds(self, theta: Array) -> bool:
        return bool(((self.box[:, 0] <= theta) & (theta <= self.box[:, 1])).all())

    def terms(self) -> list[list[int]]:
        """Return the entries of each term of the outermost sum, but for the noise."""
        ends, terms = self.program.code.terms, dict[int, list[int]]()
        for i, (node, _) in sorted(self.slots.items()):
            if self.roles[i] is not Role.NOISE:
                terms.setdefault(bisect.bisect_left(ends, node), []).append(i)
        return list(terms.values()) or [[]]

    def column(self, i: int) -> Array:
        """Return the values of the column along which an entry measures."""
        return self.points.table[self.program.code.nodes[self.slots[i][0]].reads[0]]

    def entry(self, i: int, value: float) -> float:
        return self.slots[i][1].entry(value)

    def peaks(self, i: int) -> list[Peak]:
        """Return the periodogram's peaks along the column of a period."""
        if i not in self._peaks:
            rows = self.data.trusted
            self._peaks[i] = peaks(self.column(i)[rows], self.data.Y[rows, 0])
        return self._peaks[i]

    # Judging a theta

    def excess(self, theta: Array) -> Array:
        """Return by how many factors of e each entry lies beyond `sensible`."""
        return (theta - theta.clip(*self.sensible.T)) / self.reach

    def relative_size(self, theta: Array) -> float:
        """Return the kernel's variance over that of y."""
        size = self.program.at(theta[: len(self.program.theta)]).size(self.points)
        size /= self.variance
        return size if 0 < size < math.inf else 1.0

    def has_wrong_scale(self, theta: Array) -> bool:
        return not 1 / 30 < self.relative_size(theta) < 100 * self.offset

    def is_misplaced(self, theta: Array) -> bool:
        """Return whether a start makes no sense in the data's units."""
        excess = self.excess(theta)
        sizes = excess[[i for role in _SIZES for i in self.where(role)]]
        places = excess[self.where(Role.LOCATION) + self._periods]
        return bool(
            (np.abs(sizes) > 2.3).any() or places.any()
        ) or self.has_wrong_scale(theta)

    def unaliased(self, i: int, theta: Array) -> float:
        """Return a period's entry; under two steps of even rows, that of its alias."""
        if theta[i] > self.sensible[i, 0] - 0.01 * self.reach[i]:
            return theta[i]
        gaps = np.diff(np.unique(self.column(i)))
        steps = np.rint(gaps / np.median(gaps)).clip(min=1)
        step = gaps.sum() / steps.sum()
        if np.mean(np.abs(gaps / step - steps) < 0.11) < 0.9:
            return theta[i]
        turns = step / self.slots[i][1].at(theta)
        return self.entry(i, step / max(abs(turns - round(turns)), 0.1 / steps.sum()))

    def aliased(self, theta: Array) -> list[int]:
        """Return the periods that the rows cannot tell from longer ones."""
        return [i for i in self._periods if self.unaliased(i, theta) != theta[i]]

    def shares(self, theta: Array) -> Array:
        """Return the share of the variance of y that each amplitude gives its term."""
        logs = (theta - self.full) / np.where(self.scaling, self.scaling, 1)
        return np.exp(logs.clip(max=600)) * (self.scaling != 0)

    def white_variance(self, theta: Array) -> float:
        """Return the variance of the white noise that theta sets."""
        return self.variance * float(self.shares(theta)[self.where(Role.NOISE)].sum())

    # Moving a theta

    def scaled(self, theta: Array, factor: float) -> Array:
        """Multiply each term that has an amplitude."""
        return theta + math.log(factor) * self.scaling

    def sized(self, theta: Array, which: list[int], share: float) -> Array:
        """Give the terms of these amplitudes a share of the variance of y."""
        theta = theta.copy()
        theta[which] = self.scaled(self.full, share)[which]
        return theta

    def placed(
        self, theta: Array, which: list[int], place: float, bounded: bool = True
    ) -> Array:
        """Put some entries at one place, from 0 to 1, in their typical ranges."""
        theta = theta.copy()
        theta[which] = (self.typical if bounded else self.sensible)[which] @ [
            1 - place,
            place,
        ]
        return theta

    def tempered(self, theta: Array, information: Array | None) -> Array:
        """Bring back what a search left far out on a plateau, where no slope shows."""
        if information is None:
            return theta
        near = theta.clip(*(self.typical + np.outer(self.reach, [-3, 3])).T)
        return np.where(information * self.unit**2 < 0.05, near, theta)
