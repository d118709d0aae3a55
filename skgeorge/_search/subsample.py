"""Which rows to fit before all of them, and which rows are neighbours."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .._solvers.base import Solver
from .._support.arrays import Array, in_order_of_appearance
from .._support.statistics import std_of

Rows = NDArray[np.intp]

_GOLDEN = (5**0.5 - 1) / 2  # its multiples fall in step with no period
ROWS_PER_PARAMETER = 10  # the usual rule for a Gaussian process (Loeppky et al. 2009)
# All the rows over the subsample's: as wanted where a step is quadratic, and at least
_TO_GUIDE, _TO_RANK, _LINEAR_PART = (4, 4.0), (3, 1.3), 16
_MORE_TO_RANK = 1000  # rows, without which a map's rotation does not show
_MOST_SCATTERED = 200  # rows; they need only show the longest lengths
_WITHOUT_TREE = 150  # rows, up to which all the distances take less time
_MOST_PAIRS = 4000  # which measure a correlation to 0.02


def subsample_size(solver: Solver, n_parameters: int, least: int | None = None) -> int:
    """Return the rows on which a step costs about a sixteenth, or 0 if none would pay.

    `least` is given where the subsample is to rank many kernels, in place of the
    solver's own limit. That needs more rows, and repays a smaller saving.
    """
    n, (part, saving) = len(solver.points), _TO_GUIDE if least is None else _TO_RANK
    size = n // part
    if not solver.is_cubic:
        enough = Solver.least_subsample if least is None else least + _MORE_TO_RANK
        size = max(n // _LINEAR_PART, min(size, enough))
    size = max(size, least or solver.least_subsample, ROWS_PER_PARAMETER * n_parameters)
    return size if saving * size <= n else 0


class RowGeometry:
    """The rows in the standardised columns that a solver's kernel reads."""

    def __init__(self, solver: Solver) -> None:
        self.n = len(solver.points)
        code, table = solver.program.code, solver.points.table
        table, labels = table[read := code.columns_read()], code.label_columns()
        for column in labels:  # so that no result depends on how levels are spelt
            table[read.index(column)] = in_order_of_appearance(
                table[read.index(column)]
            )
        varies = (table != table[:, :1]).any(axis=1)
        self.columns = table if varies.all() else table[varies]

    def _standardised(self) -> Array:
        places = self.columns - self.columns[:, :1]
        return places.T / [std_of(column) for column in places]

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._standardised(), leafsize=8, compact_nodes=False)

    @cached_property
    def _order(self) -> Rows:
        """An order of the rows in which each stretch is a compact patch."""
        if len(self.columns) > 1:
            return self._tree.indices
        if len(self.columns):
            return np.argsort(self.columns[0], kind="stable")
        return np.arange(self.n)

    def subsample(self, count: int) -> Rows:
        """Return about so many rows: most in whole patches, and some spread over all.

        Patches keep the data's density, so fine structure and noise look as they will
        on all the rows. The others tell of the longest lengths (Stein, Chi and Welty
        2004).
        """
        scattered = min(count // 4, _MOST_SCATTERED)
        length = max(2 * math.isqrt(count), count // 32)
        starts = _stratified(self.n - length, (count - scattered) // length)
        patches = (starts[:, None] + np.arange(length)).ravel()
        return np.sort(self._order[np.union1d(patches, _stratified(self.n, scattered))])

    @cached_property
    def pairs(self) -> tuple[Rows, Rows]:
        """Some rows, and the nearest other row of each."""
        if len(self.columns) > 1 and self.n <= _WITHOUT_TREE:
            distances = cdist(*[self._standardised()] * 2, "sqeuclidean")
            distances.flat[:: self.n + 1] = np.inf
            return np.arange(self.n), distances.argmin(axis=1)
        places = _stratified(self.n - 1, _MOST_PAIRS)
        rows = self._order[places]
        if len(self.columns) < 2:
            return rows, self._order[places + 1]
        near = self._tree.query(self._tree.data[rows], 2, eps=1.0)[1]
        return rows, np.where(near[:, 0] == rows, near[:, 1], near[:, 0])


def _stratified(n: int, count: int) -> Rows:
    """Return one number from each of `count` equal parts of range(n), or all."""
    if count >= n:
        return np.arange(n)
    edges = np.arange(count + 1) * n // count
    return edges[:-1] + (np.diff(edges) * (np.arange(count) * _GOLDEN % 1)).astype(int)
