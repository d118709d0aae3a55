"""Starts that the data suggest, screened by the likelihood without its gradient."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._engine.meanings import Role
from .._support.arrays import Array
from . import periodogram
from .objective import Objective
from .ranges import Ranges

_NOISES = (0.1, 1.0, 3e-3, 1e-5)  # beside a signal of variance one
_MOST_LENGTHS = 8


class Start(NamedTuple):
    value: float
    theta: Array
    level: int = 0  # of its lengths


class Screen:
    """The objective may have a share of the rows for which the ranges were found."""

    def __init__(self, objective: Objective, ranges: Ranges) -> None:
        self.objective, self.ranges = objective, ranges
        self.known_noise = float(np.median(objective.likelihood.solver.noise))

    def judge(self, theta: Array, level: int = 0) -> Start:
        """Return a start's value, at the best scale for its kernel as a whole.

        That scale has a closed form, if the known noise is negligible.
        """
        ranges, likelihood = self.ranges, self.objective.likelihood
        theta = theta.clip(*ranges.box.T)
        value, misfit = likelihood.value_and_misfit(theta)
        white = ranges.white_variance(theta) * min(misfit, 1)
        scaled = ranges.scaled(theta, misfit or 1.0)
        if (
            ranges.scales_exactly
            and white > 30 * self.known_noise
            and ranges.holds(scaled)
        ):
            count = likelihood.data.freedom * likelihood.data.n_targets
            value += 0.5 * count * (misfit - 1 - math.log(misfit))
            theta = scaled
        return Start(value + self.objective.priors.value(theta), theta, level)

    def rescaled(self, theta: Array) -> Array:
        """Return the start with its kernel at the scale of y, if that is better."""
        ranges = self.ranges
        scaled = ranges.scaled(theta, 1 / ranges.relative_size(theta))
        return max(self.judge(theta), self.judge(scaled), key=_value).theta

    def first(self, theta: Array) -> Array:
        """Return the best of a start and its copies at other lengths."""
        which = self.ranges.where(Role.LENGTH)
        moved = (self.ranges.placed(theta, which, u) for u in self._levels(which)[::2])
        return max(map(self.judge, [theta, *moved]), key=_value).theta

    def suggestions(self, theta: Array, left: Array) -> list[Array]:
        """Return a few unlike starts, each of which replaces one term of this theta.

        `left` is what the fit at theta leaves of y.
        """
        terms = self.ranges.terms()
        found = [self._for_term(theta, term, left, len(terms) == 1) for term in terms]
        leading = [starts[0] for starts in found if starts]
        rest = sorted((s for starts in found for s in starts[1:]), key=_value)[::-1]
        starts = sorted(leading, key=_value)[::-1][:4] + rest[:3]
        return [start.theta for start in starts if start.value > -math.inf]

    def peaks_of(self, left: Array, i: int) -> list[periodogram.Peak]:
        """Return the peaks in these residuals, along the column of a period."""
        node = self.ranges.program.code.nodes[self.ranges.slots[i][0]]
        table = self.objective.likelihood.solver.points.table
        return periodogram.peaks(table[node.reads[0]], left)

    def _levels(self, lengths: list[int]) -> Array:
        """Return places in the lengths' typical range, a factor of about 2.5 apart."""
        if not lengths:
            return np.zeros(1)
        width = float(
            np.median(
                np.ptp(self.ranges.typical[lengths], axis=1)
                / self.ranges.reach[lengths]
            )
        )
        return np.linspace(1, 0, min(max(round(width / 0.9), 2) + 1, _MOST_LENGTHS))

    def _for_term(
        self, base: Array, term: list[int], left: Array, alone: bool
    ) -> list[Start]:
        ranges = self.ranges

        def own(*roles: Role) -> list[int]:
            return [i for i in term if ranges.roles[i] in roles]

        lengths = own(Role.LENGTH, Role.WIDTH, Role.WEIGHT)
        shapes = own(Role.SHAPE, Role.DETAIL)
        amplitudes, noises = own(Role.AMPLITUDE), ranges.where(Role.NOISE)
        base = ranges.placed(base, own(Role.SHEAR), 0.5)
        # Among other terms, this one may be what they leave to the noise.
        rest = float(np.mean(left**2)) / ranges.variance
        sizes = [1.0] if alone or not 0 < rest < 0.1 else [1.0, rest]
        ratios = _NOISES if noises else _NOISES[:1]

        def judge(
            theta: Array, u: float, size: float, ratio: float, level: int
        ) -> Start:
            theta = ranges.sized(ranges.placed(theta, lengths, u), amplitudes, size)
            return self.judge(ranges.sized(theta, noises, size * ratio), level)

        forms = [ranges.placed(base, shapes, u) for u in (0.1, 0.8)[: 1 + bool(shapes)]]
        sharp = own(Role.PERIOD, Role.LOCATION)
        if sharp:  # first the place, from a few settings of the rest
            spans = (0.85, 0.5)[: 1 + bool(lengths)]
            forms = [
                start.theta
                for start in sorted(
                    (
                        max(
                            (
                                judge(_with(form, i, entry), u, sizes[-1], 0.1, 0)
                                for form, u in itertools.product(forms, spans)
                            ),
                            key=_value,
                        )
                        for i, entry in self._places(base, sharp, left)
                    ),
                    key=_value,
                )[::-1][:3]
            ] or forms
        found = []
        for form in forms:
            row = [
                max(
                    (
                        judge(form, u, *pair, level)
                        for pair in itertools.product(sizes, ratios)
                    ),
                    key=_value,
                )
                for level, u in enumerate(self._levels(lengths))
            ]
            found.append(_unlike(row))
        ranked = (
            sorted(filter(None, tier), key=_value)[::-1]
            for tier in itertools.zip_longest(*found)
        )
        return list(itertools.chain(*ranked))[:4]

    def _places(
        self, theta: Array, sharp: list[int], left: Array
    ) -> Iterator[tuple[int, float]]:
        """Yield the values to try for each period and location, within its bounds."""
        ranges = self.ranges
        for i in sharp:
            entries = list(
                np.linspace(ranges.typical[i, 0], ranges.typical[i, 1], 9)[1:-1]
            )
            if ranges.roles[i] is Role.PERIOD:
                periods = periodogram.suggested_periods(ranges.peaks(i))
                periods += [peak.period for peak in self.peaks_of(left, i)[:2]]
                entries = [ranges.entry(i, period) for period in periods] + entries[::3]
                entries += [ranges.typical[i, 1], theta[i]]
            low, high = ranges.box[i]
            yield from ((i, entry) for entry in entries if low <= entry <= high)


def _value(start: Start) -> float:
    return start.value


def _with(theta: Array, i: int, entry: float) -> Array:
    theta = theta.copy()
    theta[i] = entry
    return theta


def _unlike(row: list[Start]) -> list[Start]:
    """Return the best starts whose lengths are not next to each other, best first."""
    chosen: list[Start] = []
    for start in sorted(row, key=_value)[::-1]:
        if all(abs(start.level - other.level) > 1 for other in chosen):
            chosen.append(start)
    return chosen
