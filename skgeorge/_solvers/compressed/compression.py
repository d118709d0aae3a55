"""Boxes of rows, level by level, and each box's checked skeleton."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._engine.points import Points
from ..._engine.program import Program
from ..._support.arrays import Array
from ..._support.threads import serial_blas
from ..base import product
from .cores import map_boxes
from .coverage import Stratum
from .limits import MAX_RANK, Budget, too_much_detail
from .sampling import Outside, blend
from .series import ULPS, Rows, Series
from .skeleton import interpolate

LEAF = 128  # rows in a box of the lowest level
_MARGIN = 6.0  # tolerances that a row may miss by on the columns that check it
# Tolerances that a single entry may miss by. A fitted one can, as the fit bounds only
# the mean square over up to 1e4 columns.
_MOST_MISS = 100.0
_CHECKED_AT_ONCE = 1 << 17  # entries, which stay in the cache
_WORTHWHILE = 0.7  # of a box's rows; a larger skeleton does not repay its cost
_MOST_ROUNDS = 16  # of sampling, for one box

Sample = tuple[Array, Array, int]  # columns, their weights, and how many are fitted


class SkeletonBasis(NamedTuple):
    """Seen from outside, a box's rows are combinations of its skeleton's."""

    rows: Rows
    order: Rows  # of `rows`; the skeleton comes last
    coefficients: Array
    skeleton: Rows

    def collect(self, values: Array) -> Array:
        """Return the weights on the skeleton that act like these on the rows."""
        values, split = values[self.order], len(self.coefficients)
        return values[split:] + product(self.coefficients.T, values[:split])

    def interpolate(self, values: Array) -> Array:
        """Return the values at the rows, given those at the skeleton."""
        out, split = np.empty((len(self.rows), values.shape[1])), len(self.coefficients)
        out[self.order[:split]] = product(self.coefficients, values)
        out[self.order[split:]] = values
        return out


class Boxes(NamedTuple):
    """One level. Box i has the rows that remain of the i-th `width` of the series."""

    rows: list[Rows]
    width: int
    fan: int = 1  # boxes of the level below in each
    rank: int = 0  # the largest among those

    @classmethod
    def leaves(cls, rows: Rows, n: int) -> "Boxes":
        return cls(np.split(rows, rows.searchsorted(np.arange(LEAF, n, LEAF))), LEAF)

    def joined(self, count: int) -> "Boxes":
        """Return the level with so many neighbours in each box."""
        starts = range(0, len(self.rows), count)
        rows = [np.concatenate(self.rows[i : i + count]) for i in starts]
        return Boxes(rows, self.width * count, self.fan * count, self.rank)

    def above(self, bases: list[SkeletonBasis], rank: int) -> "Boxes":
        """Return the next level, for skeletons of up to this size."""
        fan = min(max(2 * LEAF // max(rank, 1), 2), 8)
        skeletons = Boxes([basis.skeleton for basis in bases], self.width, 1, rank)
        return skeletons.joined(len(bases) if len(bases) <= 2 * fan else fan)

    def below(self, i: int) -> slice:
        return slice(i * self.fan, (i + 1) * self.fan)


def largest_rank(bases: list[SkeletonBasis]) -> int:
    return max(len(basis.skeleton) for basis in bases)


class View(NamedTuple):
    """Entries that the skeletons must reproduce: a kernel's, with some sorted rows.

    With an array of tolerances they are the derivatives by theta.
    """

    program: Program
    tolerance: float | Array
    stratum: Stratum
    rows: Rows
    times: Array
    share: float  # of the rank, that a first sample takes from each side

    def samples(
        self, series: Series, rows: Rows, ends: tuple[int, int], count: int
    ) -> Iterator[list[Sample]]:
        """Yield ever larger samples, each with entries that the last did not have."""
        inside, own = series[rows], series.weights[rows]
        span = self.stratum.series.times[rows[[0, -1]]] if len(rows) else (0, 0)
        outside = Outside(self.rows, self.times, *ends, *span)
        drawn: list[Sample] = []
        for repeats in range(2, _MOST_ROUNDS):
            columns, fitted = outside.draw(count, 3 + count // 8)
            drawn = [(values, scales, len(scales)) for values, scales, _ in drawn]
            drawn.append((*self._entries(inside, columns), fitted))
            yield [self._weighted(each, own, repeats) for each in drawn]
            count = sum(len(scales) for _, scales, _ in drawn) // 4 + 4
            if count > MAX_RANK:
                break
        raise too_much_detail("no sample of its entries predicts the others")

    def within_reach(self, rows: Rows, ends: tuple[int, int]) -> Rows:
        """Return the columns outside a box for which no sample can speak."""
        series, _, reach = self.stratum
        if not (reach and len(rows)):
            return rows[:0]
        first = self.times.searchsorted(series.times[rows[0]] - reach, "left")
        last = self.times.searchsorted(series.times[rows[-1]] + reach, "right")
        start, stop = self.rows.searchsorted(ends)
        return np.concatenate([self.rows[first:start], self.rows[stop:last]])

    def missed(self, series: Series, basis: SkeletonBasis, columns: Rows) -> Rows:
        """Return those of these columns that a basis misses, the worst first."""
        split = len(basis.coefficients)
        if not (split and len(columns)):
            return columns[:0]
        rows = basis.rows[basis.order]
        inside, own, misses = series[rows], series.weights[rows], []
        size = _CHECKED_AT_ONCE // (len(rows) * np.size(self.tolerance)) + 1
        for start in range(0, len(columns), size):
            entries = self._entries(inside, columns[start : start + size])
            values, scales, _ = self._weighted((*entries, 0), own, 1)
            errors = product(values[split:].T, basis.coefficients.T).T
            errors -= values[:split]
            errors *= own[:split, None]
            misses.append(np.abs(errors, out=errors).max(axis=0) * scales)
        worst = np.concatenate(misses)
        failed = np.flatnonzero(~(worst <= _MOST_MISS))
        return columns[failed[np.argsort(-worst[failed])]]

    def whole(self, series: Series, rows: Rows, columns: Rows) -> Sample:
        """Return these columns as a sample, with all their derivatives to be fitted."""
        entries = self._entries(series[rows], columns)
        repeats = np.size(self.tolerance) + 1  # random sums, which then span them all
        return self._weighted((*entries, len(columns)), series.weights[rows], repeats)

    def _entries(self, inside: Points, columns: Rows) -> tuple[Array, Array]:
        series = self.stratum.series
        if isinstance(self.tolerance, float):
            values = self.program.matrix(inside, series[columns])
        else:
            values = self.program.jacobian(inside, series[columns])[1]
        return values, series.emphases[columns]

    def _weighted(self, sample: Sample, row_weights: Array, repeats: int) -> Sample:
        """Return the sample in units of the tolerance."""
        if not isinstance(self.tolerance, float):
            return blend(*sample, row_weights, self.tolerance, ULPS, repeats)
        values, weights, fitted = sample
        return values, weights / self.tolerance, fitted


def views(
    program: Program, tolerances: Array, strata: list[Stratum], boxes: Boxes
) -> list[View]:
    """Return the views of what remains of each stratum at a level."""
    found, remaining = [], np.concatenate(boxes.rows)
    for i, stratum in enumerate(strata):
        rows = remaining[stratum.members[remaining]]
        share, seen = 0.25 if i else 0.8, (stratum, rows, stratum.series.times[rows])
        found.append(View(program, float(tolerances[0]), *seen, share))
        if len(tolerances) > 1:
            found.append(View(program, tolerances[1:], *seen, share / 2))
    return found


@dataclass
class Compressor:
    """Finds skeletons, and learns from each box how large a sample the next needs."""

    series: Series
    views: list[View]
    budget: Budget
    effort: int  # multiplies the samples
    rank: int = 0  # that is expected
    shares: tuple[float, ...] = ()  # of it, for each view

    def level(
        self, boxes: Boxes, may_widen: bool = True
    ) -> tuple[Boxes, list[SkeletonBasis]]:
        """Return the boxes, made wider if they do not compress, and their bases.

        One box goes first, so that a hopeless kernel is refused at the price of a few.
        """
        self.rank = boxes.rank * 3 // 2 or 24
        self.shares = tuple(view.share for view in self.views)
        while True:
            count = len(boxes.rows)
            pilot = serial_blas()(self._basis)(boxes, count // 2, count - 1)
            if not may_widen or len(pilot.skeleton) <= _WORTHWHILE * len(pilot.rows):
                break
            boxes = boxes.joined(count if count <= 4 else 2)
            self.rank = self.rank * 3 // 2
        rows, rank = sum(map(len, boxes.rows)), len(pilot.skeleton)
        self.budget.require_room(rows, len(pilot.rows) // 2 + 3 * rank)

        def run(numbers: range) -> list[SkeletonBasis]:
            own = replace(self)
            return [pilot if i == count // 2 else own._basis(boxes, i) for i in numbers]

        return boxes, map_boxes(run, count, self.views[0].program)

    def _basis(self, boxes: Boxes, i: int, others: int = 0) -> SkeletonBasis:
        """Return a box's basis, if the budget also allows for others like it."""
        rows, ends = boxes.rows[i], (i * boxes.width, (i + 1) * boxes.width)
        size = self.effort * (min(self.rank, len(rows)) + 8)
        sources = [
            view.samples(self.series, rows, ends, int(share * size) + 2)
            for view, share in zip(self.views, self.shares)
        ]
        samples = [next(source) for source in sources]
        unfitted = [view.within_reach(rows, ends) for view in self.views]
        added: list[Sample] = []  # of those, the columns that a skeleton has missed
        while True:
            groups = [*samples, added]
            order, coefficients, errors = interpolate(groups, self.series.weights[rows])
            basis = SkeletonBasis(
                rows, order, coefficients, rows[order[len(coefficients) :]]
            )
            failed = [k for k in range(len(samples)) if errors[k] > _MARGIN]
            columns = sum(count for each in groups for _, _, count in each)
            checked = 0 if failed else sum(map(len, unfitted))
            rank = len(basis.skeleton)
            self.budget.spend(len(rows), columns, checked, rank, others)
            for k in failed:
                samples[k] = next(sources[k])
            if failed:
                continue
            if not (checked and (missed := self._missed(basis, unfitted))):
                break
            added += missed
        surprise = max((rank + 8) * self.effort / size, 1)
        self.shares = tuple(
            min(max(0.99 * share * 1.3 ** (len(each) - 1) / surprise, view.share), 3)
            for share, each, view in zip(self.shares, samples, self.views)
        )
        self.rank = rank if others else max(rank, self.rank * 15 // 16)
        return basis

    def _missed(self, basis: SkeletonBasis, unfitted: list[Rows]) -> list[Sample]:
        """Take the columns that a basis misses worst out of each view's unfitted."""
        found = []
        for k, view in enumerate(self.views):
            # No more columns than rows can be independent.
            worst = view.missed(self.series, basis, unfitted[k])[: len(basis.rows)]
            if len(worst):
                found.append(view.whole(self.series, basis.rows, worst))
                unfitted[k] = np.setdiff1d(unfitted[k], worst)
        return found
