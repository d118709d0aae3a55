"""Where each hyperparameter makes sense, given the data's spacing and spread."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from .._engine.meanings import Role, Trait
from .._engine.parameters import Parameter
from .._engine.points import Points
from .._engine.program import Node, Program, Slot
from .._model.observations import Observations
from .._support.arrays import Array

_ROOM = 16.0  # default bounds lie this many units beyond the typical range
_VARIANCES = (Role.AMPLITUDE, Role.NOISE)
_SCALABLE = (*_VARIANCES, Role.LENGTH, Role.LOCATION, Role.WIDTH, Role.WEIGHT)


class Ranges:
    """Ranges of theta, each of shape (n_dims, 2).

    Attributes
    ----------
    typical : where restarts are drawn.
    box : the given bounds, and for default ones limits that are far out of the way.
    unit : a step that changes the kernel noticeably; 1 for a logarithm of a length.
    safe : the end of `typical` at which the matrix is most likely to factor.
    sensible : what the data alone suggest, whatever the bounds.
    roles : for each entry, what it measures; unknown where the data do not show that.
    scalable : which entries follow the data's units. A period is left out, because the
        user may know it better than the data's spacing tells.
    """

    def __init__(
        self,
        parameters: list[Parameter],
        program: Program,
        points: Points,
        data: Observations,
    ) -> None:
        survey = _Survey(program, points, data)
        theta, self.unit, self.roles = program.theta, survey.unit, survey.roles
        self.sensible = survey.typical
        self.scalable = np.array([role in _SCALABLE for role in self.roles])
        low = np.minimum(survey.typical[:, 0], theta) - _ROOM * survey.reach
        high = np.maximum(survey.typical[:, 1], theta) + _ROOM * survey.reach
        self.box, self.typical = np.column_stack([low, high]), survey.typical.copy()
        for box, typical, p in zip(self.box, self.typical, parameters):
            if p.reach[0] == 0:  # a parameter that is not logged, yet must be positive
                box[:] = min(p.value, 0.0), max(p.reach[1], box[1])
            box[:] = (
                box[0] if p.low is None else p.low,
                box[1] if p.high is None else p.high,
            )
            outside = typical[1] <= box[0] or typical[0] >= box[1]
            narrow = box[1] - box[0] < 2 * (typical[1] - typical[0])
            typical[:] = (
                box
                if (outside or narrow) and np.isfinite(box).all()
                else typical.clip(*box)
            )
        self.safe = np.where(survey.safe_end, self.typical[:, 1], self.typical[:, 0])

    def where(self, role: Role) -> list[int]:
        """Return the entries of theta that have this role."""
        return [i for i, own in enumerate(self.roles) if own is role]

    def draw(self, rng: np.random.RandomState) -> Array:
        return rng.uniform(*self.typical.T)

    def misplaced(self, theta: Array) -> NDArray[np.bool_]:
        """Return which scalable entries lie outside their typical range."""
        low, high = self.typical.T
        return ((theta < low) | (theta > high)) & self.scalable

    def recentred(self, theta: Array, which: NDArray[np.bool_]) -> Array:
        return np.where(which, self.typical.mean(axis=1), theta)


def gap_and_span(column: Array) -> tuple[float, float]:
    """Return the usual gap between distinct values, and the span that they fill.

    The span leaves out the voids between clusters, and those around stray values.
    """
    gaps = np.diff(np.sort(column))
    if not (gaps := gaps[gaps > 0]).size:
        return 0.0, 0.0
    gap = float(np.median(gaps))
    return gap, min(float(gaps.sum()), 2 * gap * len(gaps))


class _Survey:
    """Turn each parameter's meaning into a range, for these data."""

    def __init__(self, program: Program, points: Points, data: Observations) -> None:
        self.program, self.points = program, points
        self.table, self.nodes = points.table, program.code.nodes
        self.geometry = cache(lambda column: gap_and_span(self.table[column]))
        size = len(program.theta)
        self.typical = program.theta[:, None] + np.array([-2.0, 2.0])
        self.unit, self.reach = np.ones(size), np.ones(size)
        self.safe_end, self.roles = np.zeros(size, dtype=bool), [Role.UNKNOWN] * size
        self.surveyed: set[int] = set()

        power = float(np.mean(data.Y[data.trusted] ** 2))
        self.variance = data.variance() or power or 1.0
        self.offset = max(power / self.variance, 1.0)  # that a kernel may have to cover
        self._share_out_variance()
        for node in self.nodes:
            for slot in node.slots:
                if slot.target >= 0:
                    self._measure(node, slot)

    def _set(self, slot: Slot, safe: float, other: float) -> None:
        """Record that the node's own parameter usually lies between two values."""
        ends = [safe, other]
        if slot.target < 0 or safe == other or not all(map(math.isfinite, ends)):
            return
        if slot.power:
            if min(ends) <= 0:
                return
            ends = [math.log(end / slot.value) / slot.power for end in ends]
        i, role = slot.target, slot.meaning.role
        self.safe_end[i], self.roles[i] = ends[0] > ends[1], role
        if i in self.surveyed:  # a kernel that is summed over axes
            ends += list(self.typical[i])
        self.surveyed.add(i)
        self.typical[i] = min(ends), max(ends)
        if slot.power:
            self.reach[i] = (2 if role in _VARIANCES else 1) / abs(slot.power)
        else:
            self.reach[i] = 100 * (max(ends) - min(ends))
            self.unit[i] = (max(ends) - min(ends)) / 4

    def _lengths(self, columns: tuple[int, ...], n_axes: int) -> tuple[float, float]:
        gaps, spans = np.array([self.geometry(c) for c in columns]).T
        spacings = gaps if n_axes == 1 else spans / self.table.shape[1] ** (1 / n_axes)
        extents = [np.ptp(self.table[c]) for c in columns]
        root = math.sqrt(len(columns))
        shortest, longest = math.hypot(*spacings) / root, math.hypot(*extents) / root
        return min(shortest, longest / 2), longest * math.sqrt(n_axes)

    def _measure(self, node: Node, slot: Slot) -> None:
        role, power, usual, columns = slot.meaning
        columns = columns or node.reads
        if usual:
            self._set(slot, *usual)
        elif role is Role.LOCATION:
            self._set(slot, self.table[columns[0]].min(), self.table[columns[0]].max())
        elif role is Role.WEIGHT:
            if square := float(np.mean(self.table[columns[0]] ** 2)):
                self._set(slot, 100 / square, 0.1 / square)
        elif role in (Role.LENGTH, Role.SHEAR, Role.PERIOD, Role.WIDTH):
            short, long = self._lengths(columns, len(node.reads))
            if role is Role.SHEAR:
                self._set(slot, -short, short)
            elif role is Role.PERIOD:
                self._set(slot, min(2 * short, long / 2), long)
            elif role is Role.WIDTH:
                self._set(slot, (short / 2) ** power, (long / 2) ** power)
            elif short:
                self._set(slot, short**power, long**power)

    def _size(self, root: int) -> float:
        """Return the mean variance of a subtree, as it starts."""
        size = self.program.part(root).size(self.points)
        return size if 0 < size < math.inf else 1.0

    def _share_out_variance(self) -> None:
        """Ask of each term the variance of y; in a product, one factor supplies it."""
        adjustable: list[bool] = []
        for node in self.nodes:
            if slot := node.slot(Role.AMPLITUDE) or node.slot(Role.NOISE):
                adjustable.append(slot.target >= 0)
            else:
                passes_on = node.trait in (Trait.SUM, Trait.PRODUCT, Trait.POWER)
                adjustable.append(
                    passes_on and any(adjustable[i] for i in node.operands)
                )
        waiting = [(self.program.root, self.variance)]
        while waiting:
            index, wanted = waiting.pop()
            node = self.nodes[index]
            if not adjustable[index]:
                continue
            if slot := node.slot(Role.AMPLITUDE):
                self._set(slot, wanted / 30, 3 * wanted * self.offset)
            elif slot := node.slot(Role.NOISE):
                self._set(slot, wanted / 2, wanted / 1000)
            elif node.trait is Trait.SUM:
                waiting += [(operand, wanted) for operand in node.operands]
            elif node.trait is Trait.PRODUCT:
                supplier, other = sorted(node.operands, key=lambda i: not adjustable[i])
                size = self._size(other)
                waiting += [(supplier, wanted / size), (other, size)]
            else:
                waiting.append((node.operands[0], self._size(node.operands[0])))
