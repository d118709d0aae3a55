"""The space in which rows count as near, read from a program's nodes."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._arrays import Array
from ...kernels._points import Points
from ...kernels._program import Node, Program
from ..base import product

_SAMPLE = 256  # rows on which the terms' variances are compared
_STEPS_PER_OCTAVE = 4
_PERIODIC = {"cosine", "exp_sine2", "oscillator"}  # the first slot is the period
_DISTANCES = {"isotropic", "diagonal", "full", "difference"}
# These have detail at every scale, but no length of their own.
_SCALE_FREE = {"spline", "neural_network"}


class Space(NamedTuple):
    """The coordinates ((x − centre) / spread · stretch) @ shear."""

    centre: Array
    spread: Array
    stretch: Array  # at most 1, and 0 for a column that does not count
    shear: Array

    def locate(self, points: Points) -> Array:
        used = self.stretch > 0
        standard = (points.table[used].T - self.centre[used]) / self.spread[used]
        return product(standard * self.stretch[used], self.shear[np.ix_(used, used)])

    def rounded(self) -> "Space":
        """Return a space near this one, which small changes of theta do not move."""
        with np.errstate(divide="ignore"):
            steps = np.round(_STEPS_PER_OCTAVE * np.log2(self.stretch))
        return self._replace(stretch=2 ** (steps / _STEPS_PER_OCTAVE))

    def equals(self, other: "Space") -> bool:
        return all(np.array_equal(a, b) for a, b in zip(self, other))

    def resembles(self, other: "Space") -> bool:
        """Return whether the neighbours in one space are about as good in the other."""
        return np.allclose(
            self.stretch, other.stretch, rtol=0.25, atol=1e-3
        ) and np.allclose(self.shear, other.shear, rtol=0.2, atol=0.05)


def find_space(program: Program, points: Points) -> Space:
    """Return the space of the kernel's metric, or of a blend if it has several."""
    varies = np.ptp(points.table, axis=1) > 0
    spread = np.where(varies, points.table.std(axis=1), 1.0)
    with np.errstate(all="ignore"):
        metric = _blend(program, points, spread) * varies * varies[:, None]
    if not (np.isfinite(metric).all() and metric.any()):
        read = [c for node in program.code.nodes for c in node.columns] or [0]
        metric = np.diag(np.isin(np.arange(len(spread)), read).astype(float))
    stretch = np.sqrt(metric.diagonal())
    divisor = np.where(stretch > 0, stretch, np.inf)
    correlation = metric / divisor / divisor[:, None]
    np.fill_diagonal(correlation, 1 + 1e-10)
    shear = linalg.cholesky(correlation, lower=True)
    return Space(points.table.mean(axis=1), spread, stretch / stretch.max(), shear)


def _blend(program: Program, points: Points, spread: Array) -> Array:
    """Add up the inverse metrics, on standardised columns.

    Each counts by the variance of the term that it is in, so that the sum tells how
    fast the whole kernel falls in each direction.
    """
    nodes, sample = program.code.nodes, points[:: -(-len(points) // _SAMPLE)]
    metric = np.zeros((len(spread), len(spread)))
    waiting = [(program.root, 1.0)]
    while waiting:
        index, weight = waiting.pop()
        node = nodes[index]
        columns = list(node.columns)
        if node.operation in _DISTANCES:
            root = _inverse_root(node, program.theta) * spread[columns]
            metric[np.ix_(columns, columns)] += weight * root.T @ root
        elif node.operation in _SCALE_FREE:
            columns = columns or list(nodes[node.operands[0]].columns)
            metric[columns, columns] += weight
        elif node.operation == "multiply":
            for own, other in (node.operands, node.operands[::-1]):
                variances = program.part(other).diagonal(sample, noise=False)
                waiting.append((own, weight * np.abs(variances).mean()))
        else:
            if node.operation in _PERIODIC:
                weight *= np.square(
                    2 * np.pi / np.float64(node.slots[0].at(program.theta))
                )
            waiting += [(operand, weight) for operand in node.operands]
    return metric


def _inverse_root(node: Node, theta: Array) -> Array:
    """Return the R for which a node measures the length of R (x − x′)."""
    values, width = [slot.at(theta) for slot in node.slots], len(node.columns)
    if node.operation != "full":
        return np.eye(width) * (values or 1.0)
    lower = np.zeros((width, width))
    lower[np.tril_indices(width)] = values
    return linalg.solve_triangular(lower, np.eye(width), lower=True, check_finite=False)
