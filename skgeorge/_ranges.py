"""Where each hyperparameter makes sense, given the data's spacing and spread."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ._arrays import Array
from ._observations import Observations
from ._parameters import Parameter
from .kernels._points import Points
from .kernels._program import Node, Program, Slot

_ROOM = 16.0  # default bounds lie this many units beyond the typical range
_SAMPLE = 256  # rows on which a kernel's size is measured


class Ranges:
    """Ranges of theta, each of shape (n_dims, 2).

    Attributes
    ----------
    typical : where restarts are drawn.
    box : the given bounds, and for default ones limits that are far out of the way.
    unit : a step that changes the kernel noticeably; 1 for a logarithm of a length.
    safe : the end of `typical` at which the matrix is most likely to factor.
    sensible : what the data alone suggest, whatever the bounds.
    roles : for each entry, "length", "amplitude", "noise", "location", "size",
        "period", or "" for a shape.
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
        self.scalable = np.array([role not in ("", "period") for role in self.roles])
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
    """Read each parameter's meaning from the node that uses it."""

    def __init__(self, program: Program, points: Points, data: Observations) -> None:
        self.program, self.table, self.nodes = program, points.table, program.code.nodes
        self.sample = points[:: len(points) // _SAMPLE + 1]
        self.geometry = cache(lambda column: gap_and_span(self.table[column]))
        size = len(program.theta)
        self.typical = program.theta[:, None] + np.array([-2.0, 2.0])
        self.unit, self.reach = np.ones(size), np.ones(size)
        self.safe_end, self.roles = np.zeros(size, dtype=bool), [""] * size
        self.surveyed: set[int] = set()

        power = float(np.mean(data.Y[data.trusted] ** 2))
        self.variance = data.variance() or power or 1.0
        self.offset = max(power / self.variance, 1.0)  # that a kernel may have to cover
        self._share_out_variance()
        for node in self.nodes:
            if any(slot.target >= 0 for slot in node.slots):
                self._measure(node)

    def _set(self, slot: Slot, safe: float, other: float, role: str = "") -> None:
        """Record that the node's own parameter usually lies between two values."""
        ends = [safe, other]
        if slot.target < 0 or safe == other or not all(map(math.isfinite, ends)):
            return
        if slot.power:
            if min(ends) <= 0:
                return
            ends = [math.log(end / slot.value) / slot.power for end in ends]
        i = slot.target
        self.safe_end[i], self.roles[i] = ends[0] > ends[1], role
        if i in self.surveyed:  # a kernel that is summed over axes
            ends += list(self.typical[i])
        self.surveyed.add(i)
        self.typical[i] = min(ends), max(ends)
        if slot.power:
            self.reach[i] = (2 if role in ("amplitude", "noise") else 1) / abs(
                slot.power
            )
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

    def _measure(self, node: Node) -> None:
        operation, slots, columns = node.operation, node.slots, self._columns(node)
        if operation in ("isotropic", "diagonal"):
            groups = [(c,) for c in columns] if operation == "diagonal" else [columns]
            for slot, group in zip(slots, groups):
                short, long = self._lengths(group, len(columns))
                if short:
                    self._set(slot, 1 / short, 1 / long, "length")
        elif operation == "full":
            for slot, i, j in zip(slots, *np.tril_indices(len(columns))):
                short, long = self._lengths(columns[i : i + 1], len(columns))
                if i == j:
                    self._set(slot, short, long, "length")
                else:
                    self._set(slot, -short, short)
        elif operation in ("cosine", "exp_sine2", "oscillator"):
            short, long = self._lengths(columns, len(columns))
            self._set(slots[0], min(2 * short, long / 2), long, "period")
            if operation == "exp_sine2":
                self._set(slots[1], 8.0, 0.25)
            elif operation == "oscillator":
                self._set(slots[1], 0.5, 30.0)
        elif operation == "rational_quadratic":
            self._set(slots[0], 0.1, 10.0)
        elif operation in ("local_gaussian", "gate"):
            short, long = self._lengths(columns, 1)
            power = 2 if operation == "local_gaussian" else 1
            self._set(
                slots[0],
                self.table[columns[0]].min(),
                self.table[columns[0]].max(),
                "location",
            )
            self._set(slots[1], (short / 2) ** power, (long / 2) ** power, "size")
        elif operation == "neural_network":
            self._set(slots[0], 10.0, 0.1)
            for slot, column in zip(slots[1:], columns):
                if square := float(np.mean(self.table[column] ** 2)):
                    self._set(slot, 100 / square, 0.1 / square, "size")

    def _columns(self, node: Node) -> tuple[int, ...]:
        while not node.columns and node.operands:
            node = self.nodes[node.operands[0]]
        return node.columns

    def _size(self, root: int) -> float:
        """Return the mean variance of a subtree, as it starts."""
        size = float(np.abs(self.program.part(root).diagonal(self.sample)).mean())
        return size if 0 < size < math.inf else 1.0

    def _share_out_variance(self) -> None:
        """Ask of each term the variance of y; in a product, one factor supplies it."""
        adjustable: list[bool] = []
        for node in self.nodes:
            if node.operation in ("constant", "white"):
                adjustable.append(node.slots[0].target >= 0)
            else:
                passes_on = node.operation in (
                    "add",
                    "multiply",
                    "whole_power",
                    "real_power",
                )
                adjustable.append(
                    passes_on and any(adjustable[i] for i in node.operands)
                )
        waiting = [(self.program.root, self.variance)]
        while waiting:
            index, wanted = waiting.pop()
            node = self.nodes[index]
            if not adjustable[index]:
                continue
            if node.operation == "constant":
                self._set(
                    node.slots[0], wanted / 30, 3 * wanted * self.offset, "amplitude"
                )
            elif node.operation == "white":
                self._set(node.slots[0], wanted / 2, wanted / 1000, "noise")
            elif node.operation == "add":
                waiting += [(operand, wanted) for operand in node.operands]
            elif node.operation == "multiply":
                supplier, other = sorted(node.operands, key=lambda i: not adjustable[i])
                size = self._size(other)
                waiting += [(supplier, wanted / size), (other, size)]
            else:
                waiting.append((node.operands[0], self._size(node.operands[0])))
