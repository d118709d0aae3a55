"""Turn what each parameter means into a range, from the data's spacing and spread."""

import math
from functools import cache

import numpy as np

from .._engine.meanings import Role, Trait
from .._engine.points import Points
from .._engine.program import Node, Program, Slot
from .._model.observations import Observations
from .._support.arrays import Array


def gap_and_span(column: Array) -> tuple[float, float]:
    """Return the usual gap between distinct values, and the span that they fill.

    The span leaves out the voids between clusters, and those around stray values.
    """
    gaps = np.diff(np.sort(column))
    if not (gaps := gaps[gaps > 0]).size:
        return 0.0, 0.0
    gap = float(np.median(gaps))
    return gap, min(float(gaps.sum()), 2 * gap * len(gaps))


class Survey:
    """`Ranges` describes the attributes."""

    def __init__(self, program: Program, points: Points, data: Observations) -> None:
        self.program, self.points = program, points
        self.table, self.nodes = points.table, program.code.nodes
        self.geometry = cache(lambda column: gap_and_span(self.table[column]))
        theta = np.concatenate([program.theta, data.theta])
        size, self.typical = len(theta), theta[:, None] + np.array([-2.0, 2.0])
        self.unit, self.reach = np.ones(size), np.ones(size)
        self.safe_end, self.roles = np.zeros(size, dtype=bool), [Role.UNKNOWN] * size
        self.slots: dict[int, tuple[int, Slot]] = {}  # each entry's node, and its slot
        self.full, self.scaling = theta.copy(), np.zeros(size)
        self.scales_exactly = data.white is None
        for curve, entries in data.places(len(program.theta)):
            # A linear parameter has one optimum, and so needs no other start.
            reach = np.nan_to_num(curve.reach, posinf=0.0)
            self.typical[entries] = curve.theta[:, None] + np.outer(reach, [-2, 2])
            self.reach[entries] = np.inf

        power = float(np.mean(data.Y[data.trusted] ** 2))
        self.variance = data.variance() or power or 1.0
        self.offset = max(power / self.variance, 1.0)  # that a kernel may have to cover
        self._share_out_variance()
        for index, node in enumerate(self.nodes):
            for slot in node.slots:
                if slot.target >= 0:
                    self.slots[slot.target] = index, slot
                    self._measure(node, slot)

    def _set(self, slot: Slot, safe: float, other: float) -> None:
        """Record that the node's own parameter usually lies between two values."""
        ends = [safe, other]
        if slot.target < 0 or safe == other or not all(map(math.isfinite, ends)):
            return
        if slot.power:
            if min(ends) <= 0:
                return
            ends = [slot.entry(end) for end in ends]
        i, role = slot.target, slot.meaning.role
        self.safe_end[i] = ends[0] > ends[1]
        if self.roles[i] is not Role.UNKNOWN:  # a kernel that is summed over axes
            ends += list(self.typical[i])
        self.roles[i] = role
        self.typical[i] = min(ends), max(ends)
        if slot.power:
            self.reach[i] = (2 if role in (Role.AMPLITUDE, Role.NOISE) else 1) / abs(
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
        # With each node, whether it has to follow the scale of y.
        waiting = [(self.program.root, self.variance, True)]
        while waiting:
            index, wanted, supplies = waiting.pop()
            node = self.nodes[index]
            if not adjustable[index]:
                self.scales_exactly &= not supplies
            elif slot := node.slot(Role.AMPLITUDE) or node.slot(Role.NOISE):
                if slot.meaning.role is Role.AMPLITUDE:
                    self._set(slot, wanted / 30, 3 * wanted * self.offset)
                else:
                    self._set(slot, wanted / 2, wanted / 1000)
                if supplies and 0 < wanted < math.inf:
                    self.full[slot.target] = slot.entry(wanted)
                    self.scaling[slot.target] = 1 / slot.power
            elif node.trait is Trait.SUM:
                waiting += [(operand, wanted, supplies) for operand in node.operands]
            elif node.trait is Trait.PRODUCT:
                supplier, other = sorted(node.operands, key=lambda i: not adjustable[i])
                size = self._size(other)
                waiting += [(supplier, wanted / size, supplies), (other, size, False)]
            else:
                self.scales_exactly &= not supplies
                waiting.append((node.operands[0], self._size(node.operands[0]), False))
