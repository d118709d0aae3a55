"""Predictions at many points, in time that follows their number plus the data's.

Data and query are sorted together into one tree. Each box has a skeleton for its data
and another for its query, so the compression is made and checked for these very points.
"""

from typing import NamedTuple

import numpy as np

from ..._engine.points import Points
from ..._engine.program import Program
from ..._support.arrays import Array
from ..._support.threads import serial_blas
from ..base import product, require_definite
from ..dense import linalg
from .compression import Boxes, Compressor, SkeletonBasis, largest_rank, views
from .coverage import stratify
from .elimination import Elimination
from .factor import Factor, covariance, leaf_covariance
from .limits import Budget
from .series import Rows, Series


class _Box(NamedTuple):
    data: SkeletonBasis
    query: SkeletonBasis

    def interpolate(self, values: Array) -> Array:
        split = len(self.data.skeleton)
        return np.vstack(
            [
                self.data.interpolate(values[:split]),
                self.query.interpolate(values[split:]),
            ]
        )


class Joint:
    """A factor's data beside a query, whose covariance with them is `part`.

    `series` and `order` come from joining the two.
    """

    def __init__(
        self,
        factor: Factor,
        part: Program,
        series: Series,
        order: Rows,
        with_variance: bool,
        budget: Budget,
        effort: int,
    ) -> None:
        n, self.series = len(factor.noise), series
        self.program, self.part = factor.program, part
        self.data, self.query = np.flatnonzero(order < n), np.flatnonzero(order >= n)
        self.noise = np.zeros(len(order))
        self.noise[self.data] = factor.noise
        tolerances = series.tolerances(part)
        self.tolerance = max(tolerances[0], factor.tolerances[0])
        families = self.data, self.query
        strata = stratify(part, series, tolerances[0])
        whole = (
            stratify(self.program, series, factor.tolerances[0])
            if with_variance
            else []
        )
        boxes = [Boxes.leaves(rows, len(order)) for rows in families]
        self.boxes: list[Boxes] = []
        self.levels: list[list[_Box]] = []
        while not self.levels or len(self.levels[-1]) > 1:
            of_data, of_query = (views(part, tolerances, strata, own) for own in boxes)
            of_query += views(self.program, factor.tolerances[:1], whole, boxes[0])
            own, level = Compressor(series, of_query, budget, effort).level(boxes[0])
            other = boxes[1].joined(own.width // boxes[1].width)
            bases = (
                level,
                Compressor(series, of_data, budget, effort).level(other, False)[1],
            )
            self.boxes.append(own)
            self.levels.append(list(map(_Box, *bases)))
            rank = max(map(largest_rank, bases))
            boxes = [own.above(bases[0], rank), other.above(bases[1], rank)]

    def _at(self, rows: Rows) -> Points:
        return self.series[rows]

    @serial_blas()
    def mean(self, weights: Array) -> Array:
        """Return the covariance of query and data times these weights."""
        values = np.zeros((len(self.noise), weights.shape[1]))
        values[self.data] = weights
        inner = [self._apply(q.rows, d.rows, values) for d, q in self.levels[0]]
        received: list[list[Array]] = []  # by query skeletons, from siblings' data
        for level, above in zip(self.levels, self.boxes[1:]):
            for data, _ in level:
                values[data.skeleton] = data.collect(values[data.rows])
            received.append([])
            for i, (_, query) in enumerate(level):
                rows = above.rows[i // above.fan]
                siblings = rows[rows // (above.width // above.fan) != i]
                received[-1].append(self._apply(query.skeleton, siblings, values))
        for level in reversed(self.levels[:-1]):
            for (_, query), part in zip(level, received.pop()):
                values[query.rows] = query.interpolate(values[query.skeleton] + part)
        return values[self.query] + np.vstack(inner)

    def _apply(self, left: Rows, right: Rows, values: Array) -> Array:
        return self.part.apply(self._at(left), self._at(right), values[right])

    @serial_blas()
    def explained(self) -> Array:
        """Return the variance of each query point that the data explain.

        From the top down, each box learns the covariance of its two skeletons that the
        data outside it explain. Only Cholesky factors are used, never an inverse.
        """
        remainders, out = self._remainders(), np.empty(len(self.noise))
        waiting = [(len(self.levels) - 1, 0, np.empty((0, 0)))]
        while waiting:
            height, i, outside = waiting.pop()
            box = data, query = self.levels[height][i]
            if not (height or len(query.rows)):
                continue
            known, d = box.interpolate(box.interpolate(outside).T), len(data.rows)
            own = self._covariance(height, i, remainders)
            cross = self.part.matrix(self._at(data.rows), self._at(query.rows))
            left = np.hstack([own, cross]) - known[:d]
            if height == 0:
                white = _whiten(left[:, :d], left[:, d:])
                out[query.rows] = known.diagonal()[d:] + (white * white).sum(axis=0)
                continue
            rows = np.concatenate([data.rows, query.rows])
            side = rows // self.boxes[height - 1].width
            for j in range(len(self.levels[height - 1]))[self.boxes[height].below(i)]:
                mine, other = np.flatnonzero(side == j), np.flatnonzero(side[:d] != j)
                white = _whiten(left[np.ix_(other, other)], left[np.ix_(other, mine)])
                inside = known[np.ix_(mine, mine)] + product(white.T, white)
                waiting.append((height - 1, j, inside))
        return out[self.query]

    def _remainders(self) -> list[list[Array]]:
        """Return each data skeleton's covariance, given the rest of its box."""
        remainders: list[list[Array]] = []
        for height, level in enumerate(self.levels[:-1]):
            remainders.append([])
            for i, (data, _) in enumerate(level):
                matrix = self._covariance(height, i, remainders)
                step = Elimination(
                    matrix,
                    self.series.weights[data.rows],
                    data.order,
                    data.coefficients,
                )
                remainders[-1].append(step.remainder)
        return remainders

    def _covariance(self, height: int, i: int, remainders: list[list[Array]]) -> Array:
        rows = self.boxes[height].rows[i]
        if height == 0:
            return leaf_covariance(self.program, self.series, self.noise, rows)
        below = remainders[height - 1][self.boxes[height].below(i)]
        return covariance(self.program, self.series, rows, below)


def _whiten(matrix: Array, columns: Array) -> Array:
    white = np.array(columns, order="F")
    if white.size:
        lower = np.array(matrix, order="F")
        require_definite(linalg.cholesky(lower))
        linalg.solve(lower, white, covariances=True)
    return white
