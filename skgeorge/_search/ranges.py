"""Turn what each parameter means into a range, from the data's spacing and variance."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from numpy.typing import NDArray

from .._engine.meanings import Role, Trait
from .._engine.program import Node, Slot
from .._model.evidence import Evidence
from .._support.arrays import Array
from .._support.statistics import Spacing, spacing_of

_SIGNALS = 1 / 30, 3.0  # the usual ends of a term's share of the variance of y
_NOISES = 1 / 2, 1 / 1000  # and of the noise's
_WEIGHTS = 100.0, 0.1  # and of the inverse of a linear term's
_UNSHARED = 0.01  # the least usual share of a level's variance that is its own
_UNKNOWN = 2.0  # the half width of a range that the data do not show
_VARIANCES = Role.AMPLITUDE, Role.NOISE, Role.UNIQUENESS


@dataclass
class Ranges:
    """What the data alone say of each entry of theta, whatever its bounds.

    Attributes
    ----------
    ends : its usual range, of shape (n_dims, 2).
    safe_end : whether K is most likely to factor at the upper of those.
    unit : a step that changes the kernel noticeably; 1 for a logarithm of a length.
    e_fold : the step that multiplies a length or a standard deviation by e.
    roles : what it measures; unknown where the data do not show that.
    slots : for the kernel's entries, the node and its slot.
    full : the amplitudes at which each term has the variance of y.
    scaling : the direction in which theta multiplies each term that has an amplitude.
    scales_exactly : whether every term has one.
    variance : that of y.
    offset : the mean square of y over that, which a kernel may have to cover.
    """

    ends: Array
    safe_end: NDArray[np.bool_]
    unit: Array
    e_fold: Array
    roles: list[Role]
    full: Array
    scaling: Array
    scales_exactly: bool
    variance: float
    offset: float
    slots: dict[int, tuple[int, Slot]] = field(default_factory=dict)

    def record(self, slot: Slot, safe: float, other: float) -> None:
        """Note that a node's own parameter usually lies between two values."""
        ends = [safe, other]
        if slot.target < 0 or safe == other or not all(map(math.isfinite, ends)):
            return
        if slot.power and min(ends) <= 0:
            return
        ends = [slot.entry(end) for end in ends]
        i, role = slot.target, slot.meaning.role
        self.safe_end[i] = ends[0] > ends[1]
        if self.roles[i] is not Role.UNKNOWN:  # a kernel that is summed over axes
            ends += list(self.ends[i])
        self.roles[i], self.ends[i] = role, (min(ends), max(ends))
        if slot.power:
            self.e_fold[i] = (1 + (role in _VARIANCES)) / abs(slot.power)
        else:  # a location has no scale, so put its bounds far away
            width = max(ends) - min(ends)
            self.e_fold[i], self.unit[i] = 100 * width, width / 4


def measure_ranges(evidence: Evidence) -> Ranges:
    data, theta = evidence.data, evidence.theta
    size, power = len(theta), _mean_square(data.Y[data.reliable])
    variance = data.variance or power or 1.0
    ranges = Ranges(
        ends=theta[:, None] + np.array([-_UNKNOWN, _UNKNOWN]),
        safe_end=np.zeros(size, dtype=bool),
        unit=np.ones(size),
        e_fold=np.ones(size),
        roles=[Role.UNKNOWN] * size,
        full=theta.copy(),
        scaling=np.zeros(size),
        scales_exactly=data.noise.function is None,
        variance=variance,
        offset=max(power / variance, 1.0),
    )
    for function, entries in evidence.layout.functions(data):
        # A linear parameter has one optimum, and so needs no other start.
        width = _UNKNOWN * np.nan_to_num(function.linear_range, posinf=0.0)
        ranges.ends[entries] = function.theta[:, None] + np.outer(width, [-1, 1])
        ranges.e_fold[entries] = np.inf
    _share_out_variance(ranges, evidence)
    table = evidence.solver.points.table
    spacing = cache(lambda column: spacing_of(table[column]))
    for index, node in enumerate(evidence.solver.program.code.nodes):
        for slot in node.slots:
            if slot.target >= 0 and not slot.meaning.is_follower:
                ranges.slots[slot.target] = index, slot
                if ends := _usual_ends(node, slot, table, spacing):
                    ranges.record(slot, *ends)
        if node.trait is Trait.COREGION:
            _record_levels(ranges, node, theta)
    return ranges


def _record_levels(ranges: Ranges, node: Node, theta: Array) -> None:
    """Each level has units of its own, which its present variance shows."""
    W, kappa = node.loadings(theta)
    variances = (W * W).sum(axis=1) + kappa
    for slot, std in zip(node.slots, np.repeat(variances**0.5, W.shape[1])):
        ranges.record(slot, -std, std)
    for slot, variance in zip(node.slots[W.size :], variances):
        ranges.record(slot, variance, _UNSHARED * variance)


def _mean_square(values: Array) -> float:
    return float((values * values).sum()) / values.size


def _usual_ends(
    node: Node, slot: Slot, table: Array, spacing: Callable[[int], Spacing]
) -> tuple[float, ...]:
    """Return those of a node's parameter, the safe one first."""
    role, power, usual, columns, _ = slot.meaning
    columns = columns or node.reads
    if usual:
        return usual
    if role is Role.LOCATION:
        return table[columns[0]].min(), table[columns[0]].max()
    if role is Role.WEIGHT and (square := _mean_square(table[columns[0]])):
        return _WEIGHTS[0] / square, _WEIGHTS[1] / square
    if role not in (Role.LENGTH, Role.SHEAR, Role.PERIOD, Role.WIDTH):
        return ()
    n_axes, root = len(node.reads), math.sqrt(len(columns))
    gaps, spans, extents = zip(*map(spacing, columns))
    short = math.hypot(*(gaps if n_axes == 1 else spans)) / root
    if n_axes > 1:
        short /= table.shape[1] ** (1 / n_axes)
    extent = math.hypot(*extents) / root
    short, long = min(short, extent / 2), extent * math.sqrt(n_axes)
    if role is Role.SHEAR:
        return -short, short
    if role is Role.PERIOD:  # from Nyquist's
        return min(2 * short, long / 2), long
    if role is Role.WIDTH:
        short, long = short / 2, long / 2
    return (short**power, long**power) if short else ()


def _share_out_variance(ranges: Ranges, evidence: Evidence) -> None:
    """Ask of each term the variance of y; in a product, one factor supplies it."""
    program, points = evidence.solver.program, evidence.solver.points
    nodes, adjustable = program.code.nodes, list[bool]()

    def size_of(root: int) -> float:
        size = program.part(root).size(points)
        return size if 0 < size < math.inf else 1.0

    for node in nodes:
        if slot := node.slot(Role.AMPLITUDE) or node.slot(Role.NOISE):
            adjustable.append(slot.target >= 0)
        else:
            passes_on = node.trait in (Trait.SUM, Trait.PRODUCT, Trait.POWER)
            adjustable.append(passes_on and any(adjustable[i] for i in node.operands))
    # With each node, whether it has to follow the scale of y.
    waiting = [(program.root, ranges.variance, True)]
    while waiting:
        index, wanted, supplies = waiting.pop()
        node = nodes[index]
        if not adjustable[index]:
            ranges.scales_exactly &= not supplies
        elif slot := node.slot(Role.AMPLITUDE) or node.slot(Role.NOISE):
            safe, other = _NOISES
            if slot.meaning.role is Role.AMPLITUDE:
                safe, other = _SIGNALS[0], _SIGNALS[1] * ranges.offset
            ranges.record(slot, safe * wanted, other * wanted)
            if supplies and 0 < wanted < math.inf:
                ranges.full[slot.target] = slot.entry(wanted)
                ranges.scaling[slot.target] = 1 / slot.power
        elif node.trait is Trait.SUM:
            waiting += [(operand, wanted, supplies) for operand in node.operands]
        elif node.trait is Trait.PRODUCT:
            supplier, factor = sorted(node.operands, key=lambda i: not adjustable[i])
            size = size_of(factor)
            waiting += [(supplier, wanted / size, supplies), (factor, size, False)]
        else:
            ranges.scales_exactly &= not supplies
            waiting.append((node.operands[0], size_of(node.operands[0]), False))
