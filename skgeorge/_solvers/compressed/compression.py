"""Boxes of rows, level by level, and each box's checked skeleton."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._engine.program import Program
from ..._support.arrays import Array
from ..base import product
from .limits import MAX_RANK, Budget, too_much_detail
from .sampling import Pool, blend
from .series import ULPS, Rows, Series
from .skeleton import interpolate

LEAF = 128  # rows in a box of the lowest level
_MARGIN = 6.0  # tolerances that a row may miss by on the columns that check it

Sample = tuple[Array, Array, int]  # columns, their weights, and how many are fitted


class Basis(NamedTuple):
    """Seen from outside, a box's rows are combinations of its skeleton's."""

    rows: Rows
    order: Rows  # of `rows`; the skeleton comes last
    coefficients: Array
    skeleton: Rows

    def collect(self, values: Array) -> Array:
        """Return the weights on the skeleton that act like these on the rows."""
        values, split = values[self.order], len(self.coefficients)
        return values[split:] + product(self.coefficients.T, values[:split])

    def spread(self, values: Array) -> Array:
        """Return the values at the rows, given those at the skeleton."""
        out = np.empty((len(self.rows), values.shape[1]))
        out[self.order] = np.vstack([product(self.coefficients, values), values])
        return out


class Boxes(NamedTuple):
    """One level. Box i has the rows that remain of the i-th `width` of the series."""

    rows: list[Rows]
    width: int
    fan: int = 0  # boxes of the level below in each
    rank: int = 0  # the largest among those

    @classmethod
    def leaves(cls, rows: Rows, n: int) -> "Boxes":
        return cls(np.split(rows, rows.searchsorted(np.arange(LEAF, n, LEAF))), LEAF)

    def merged(self, bases: list[Basis], rank: int) -> "Boxes":
        """Return the next level, for skeletons of up to this size."""
        fan = min(max(2 * LEAF // max(rank, 1), 2), 8)
        fan = len(bases) if len(bases) <= 2 * fan else fan
        skeletons = [basis.skeleton for basis in bases]
        rows = [
            np.concatenate(skeletons[i : i + fan]) for i in range(0, len(bases), fan)
        ]
        return Boxes(rows, self.width * fan, fan, rank)

    def below(self, i: int) -> slice:
        return slice(i * self.fan, (i + 1) * self.fan)


def largest_rank(bases: list[Basis]) -> int:
    return max(len(basis.skeleton) for basis in bases)


@dataclass
class View:
    """Entries that the skeletons must reproduce: a kernel's, with the rows of a pool.

    With an array of tolerances they are the derivatives by theta. `share` times the
    rank is the size of a sample from each side, and it learns from each check.
    """

    program: Program
    tolerance: float | Array
    pool: Pool
    share: float

    def samples(self, series: Series, rows: Rows, rank: int) -> Iterator[list[Sample]]:
        """Yield ever larger samples, each with entries that the last did not have."""
        inside, count = series[rows], int(self.share * (rank + 8)) + 2
        drawn: list[Sample] = []
        while True:
            columns, fitted = self.pool.draw(count, 3 + count // 8)
            outside, weights = series[columns], series.weights[columns]
            drawn = [(values, scales, len(scales)) for values, scales, _ in drawn]
            if isinstance(self.tolerance, float):
                values = self.program.matrix(inside, outside)
                drawn.append((values, weights / self.tolerance, fitted))
                yield drawn
            else:
                drawn.append(
                    (self.program.jacobian(inside, outside)[1], weights, fitted)
                )
                own, repeats = series.weights[rows], len(drawn) + 1
                yield [
                    blend(*each, own, self.tolerance, ULPS, repeats) for each in drawn
                ]
            self.share *= 1.15
            count = sum(len(scales) for _, scales, _ in drawn) // 4 + 4


def views(
    program: Program,
    tolerances: Array,
    series: Series,
    boxes: Boxes,
    unusual: list[Rows],
) -> list[View]:
    """Return the views of what remains at a level, and of each kind of unusual row."""
    found = []
    for i, rows in enumerate([np.concatenate(boxes.rows), *unusual]):
        share = 0.25 if i else 0.8
        found.append(
            View(program, float(tolerances[0]), Pool(rows, series.times), share)
        )
        if len(tolerances) > 1:
            found.append(
                View(program, tolerances[1:], Pool(rows, series.times), share / 4)
            )
    return found


def compress(
    series: Series, boxes: Boxes, seen: list[View], budget: Budget, effort: int
) -> Iterator[Basis]:
    """Yield the bases of one level. `effort` multiplies the samples."""
    budget.require_room(sum(map(len, boxes.rows)), max(map(len, boxes.rows)))
    expected = boxes.rank * 5 // 4 or 16
    for i, rows in enumerate(boxes.rows):
        for view in seen:
            view.pool.surround(i * boxes.width, (i + 1) * boxes.width)
        size = effort * min(expected, len(rows))
        sources = [view.samples(series, rows, size) for view in seen]
        samples = [next(source) for source in sources]
        while True:
            order, coefficients, errors = interpolate(samples, series.weights[rows])
            columns = sum(count for each in samples for _, _, count in each)
            rank = coefficients.shape[1]
            budget.spend(len(rows), columns, rank, len(boxes.rows) - i - 1)
            if not (failed := [k for k, error in enumerate(errors) if error > _MARGIN]):
                break
            for k in failed:
                if len(samples[k]) > 12 or columns > 8 * MAX_RANK:
                    raise too_much_detail(
                        "no sample of its entries predicts the others"
                    )
                samples[k] = next(sources[k])
        for view in seen:  # so that one hard box does not make all the later ones dear
            view.share = max(0.995 * view.share, 0.1)
        expected = max(rank, expected * 15 // 16)
        yield Basis(rows, order, coefficients, rows[order[len(coefficients) :]])
