"""The space in which rows count as near, read from what a kernel's parameters mean."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._engine.meanings import Role, Trait
from ..._engine.points import Points
from ..._engine.program import Node, Program
from ..._support.arrays import Array
from ..base import product

_STEPS_PER_OCTAVE = 4
_UNRELATED = 10.0  # e-folds of correlation


class Embedding(NamedTuple):
    """Further coordinates, in which the rows that a kernel finds alike are near.

    A column on which a shape repeats goes round a circle. Labels go on a sphere, where
    they are all about as far apart, and a new one lies at the centre.
    """

    columns: list[int]
    periods: Array
    labels: dict[int, tuple[Array, Array]]  # a column's in order, and their places

    def unroll(self, points: Points) -> Array:
        """Return the points' table, the circles' cosines, their sines, the spheres."""
        turns = points.table[self.columns] / self.periods[:, None]
        angles, spheres = 2 * np.pi * (turns % 1), []
        for column, (labels, places) in self.labels.items():
            found = labels.searchsorted(points.table[column]).clip(max=len(labels) - 1)
            spheres.append(places[:, found] * (labels[found] == points.table[column]))
        return np.vstack([points.table, np.cos(angles), np.sin(angles), *spheres])

    def sphere(self, column: int, width: int) -> list[int]:
        """Return its rows, after a table of this width."""
        first = width + 2 * len(self.columns) + 3 * list(self.labels).index(column)
        return [first, first + 1, first + 2]


def _on_sphere(values: Array) -> tuple[Array, Array]:
    """Return the labels, and a Fibonacci lattice with a mean squared distance of 1."""
    labels, first = np.unique(values, return_index=True)
    k = first.argsort().argsort()  # so that no result depends on how they are spelt
    height, angle = (2 * k + 1) / len(k) - 1, np.pi * (3 - 5**0.5) * k
    radius = np.sqrt(1 - height**2)
    places = np.array([height, radius * np.cos(angle), radius * np.sin(angle)])
    places -= places.mean(axis=1, keepdims=True)
    return labels, places / np.sqrt(
        2 * np.square(places).sum() / max(len(k) - 1, 1) or 1
    )


class Space(NamedTuple):
    """The coordinates ((x − centre) / std · stretch) @ shear, for x unrolled."""

    embedding: Embedding
    centre: Array
    std: Array
    stretch: Array  # at most 1, and 0 for a column that does not count
    shear: Array

    def locate(self, points: Points) -> Array:
        used = self.stretch > 0
        x = self.embedding.unroll(points)[used].T
        x = (x - self.centre[used]) / self.std[used] * self.stretch[used]
        # A KD-tree finds nothing at a distance whose square overflows.
        return product(x.clip(-1e100, 1e100), self.shear[np.ix_(used, used)])

    def rounded(self) -> "Space":
        """Return a space near this one, which small changes of theta do not move."""
        with np.errstate(divide="ignore"):
            steps = np.round(_STEPS_PER_OCTAVE * np.log2(self.stretch))
        return self._replace(stretch=2 ** (steps / _STEPS_PER_OCTAVE))

    def resembles(self, other: "Space", leeway: float = 1) -> bool:
        """Return whether its neighbours serve the other; with no leeway, are theirs."""
        return all(
            np.allclose(ours, theirs, leeway * rtol, leeway * atol)
            for ours, theirs, rtol, atol in (
                (self.stretch, other.stretch, 0.25, 1e-3),
                (self.shear, other.shear, 0.2, 0.05),
                (self.embedding.periods, other.embedding.periods, 0.005, 0),
            )
        )


def find_space(program: Program, points: Points) -> Space:
    """Return the space of the kernel's metric, or of a blend if it has several."""
    nodes = program.code.nodes
    repeating = [
        index
        for index, node in enumerate(nodes)
        if node.slot(Role.DETAIL) and len(node.reads) == 1
    ]
    with np.errstate(all="ignore"):  # a search may try an absurd theta
        periods = [_value(program, index, Role.PERIOD) for index in repeating]
        embedding = Embedding(
            [nodes[index].reads[0] for index in repeating],
            np.clip(periods, 1e-150, 1e150),
            {c: _on_sphere(points.table[c]) for c in program.code.label_columns()},
        )
        table = embedding.unroll(points)
        varies = np.ptp(table, axis=1) > 0
        std = np.where(varies, table.std(axis=1), 1.0)
        metric = _blend(program, points, embedding, repeating, std * varies)
    if not (np.isfinite(metric).all() and metric.any()):
        read = program.code.columns_read() or [0]
        metric = np.diag(np.isin(np.arange(len(table)), read).astype(float))
    stretch = np.sqrt(metric.diagonal())
    divisor = np.where(stretch > 0, stretch, np.inf)
    correlation = metric / divisor / divisor[:, None]
    np.fill_diagonal(correlation, 1 + 1e-10)
    shear = linalg.cholesky(correlation, lower=True)
    return Space(embedding, table.mean(axis=1), std, stretch / stretch.max(), shear)


def _blend(
    program: Program,
    points: Points,
    embedding: Embedding,
    repeating: list[int],
    std: Array,
) -> Array:
    """Add up the inverse metrics, on standardised columns.

    Each counts by the variance of the term that it is in, so that the sum tells how
    fast the whole kernel falls in each direction.
    """
    metric = np.zeros((len(std), len(std)))
    waiting = [(program.root, 1.0)]
    while waiting:
        index, weight = waiting.pop()
        node = program.code.nodes[index]
        columns = list(node.reads)
        if node.trait in (Trait.ONE_LENGTH, Trait.OWN_LENGTHS):
            root = node.inverse_root(program.theta) * std[columns]
            metric[np.ix_(columns, columns)] += weight * root.T @ root
        elif index in repeating:  # half the detail is an inverse metric on the circle
            cosine = len(points.table) + repeating.index(index)
            columns = [cosine, cosine + len(repeating)]
            weight *= abs(_value(program, index, Role.DETAIL)) / 2
            metric[columns, columns] += weight * std[columns] ** 2
        elif node.slot(Role.PERIOD):
            rate = np.divide(2 * np.pi, _value(program, index, Role.PERIOD))
            metric[columns, columns] += weight * (rate * std[columns]) ** 2
        elif node.trait in (Trait.CATEGORICAL, Trait.COREGION):
            for column, square in zip(columns, _between_levels(node, program.theta)):
                rows = embedding.sphere(column, len(points.table))
                metric[rows, rows] += weight * square * std[rows] ** 2
        elif node.trait in (Trait.SCALE_FREE, Trait.GROWING):
            metric[columns, columns] += weight
        elif node.trait is Trait.PRODUCT:
            for own, other in (node.operands, node.operands[::-1]):
                size = program.part(other).size(points, noise=False)
                waiting.append((own, weight * size))
        else:
            waiting += [(operand, weight) for operand in node.operands]
    return metric


def _between_levels(node: Node, theta: Array) -> list[float]:
    """Return for each column the r² at which exp(−r) has fallen about as far.

    A smoother kernel's r² would keep the other levels' rows from being neighbours.
    """
    if node.trait is Trait.CATEGORICAL:
        return [min(slot.at(theta), _UNRELATED) ** 2 for slot in node.slots]
    W, kappa = node.loadings(theta)
    shares = W / np.sqrt((W * W).sum(axis=1) + kappa)[:, None]
    correlations = np.abs(shares @ shares.T)[np.triu_indices(len(W), 1)]
    return [(1 - correlations.sum() / max(len(correlations), 1)) ** 2]


def _value(program: Program, index: int, role: Role) -> float:
    slot = program.code.nodes[index].slot(role)
    assert slot is not None
    return slot.at(program.theta)
