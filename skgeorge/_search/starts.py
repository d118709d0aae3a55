"""Starts that the data suggest, screened by the likelihood without its gradient."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._engine.meanings import Role
from .._support.arrays import Array
from . import periodogram
from .objective import Objective
from .ranges import Ranges

_NOISES = (0.1, 1.0, 3e-3, 1e-5)  # beside a signal of variance one
_FAINT = 0.01  # detail, at which a cycle is a small part of its term
_MOST_LENGTHS = 8


class Start(NamedTuple):
    value: float
    theta: Array


class _Term(NamedTuple):
    """The entries of theta in one term of the kernel, by how they are tried."""

    amplitudes: list[int]
    lengths: list[int]
    shears: list[int]
    shapes: list[int]
    details: list[int]  # those of the shapes that can fade a cycle out
    sharp: list[int]  # along which the likelihood has many narrow peaks

    @classmethod
    def of(cls, ranges: Ranges, entries: list[int]) -> "_Term":
        def having(*roles: Role) -> list[int]:
            return [i for i in entries if ranges.roles[i] in roles]

        return cls(
            having(Role.AMPLITUDE),
            having(Role.LENGTH, Role.WIDTH, Role.WEIGHT),
            having(Role.SHEAR),
            having(Role.SHAPE, Role.DETAIL),
            having(Role.DETAIL),
            having(Role.PERIOD, Role.LOCATION),
        )


class Screen:
    """The objective may have a share of the rows for which the ranges were found."""

    def __init__(self, objective: Objective, ranges: Ranges) -> None:
        self.objective, self.ranges = objective, ranges
        self.known_noise = float(np.median(objective.likelihood.solver.noise))

    def judge(self, theta: Array) -> Start:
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
        return Start(value + self.objective.prior(theta), theta)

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
        # Among other terms, one may be what they leave to the noise.
        rest = float(np.mean(left**2)) / self.ranges.variance
        sizes = [1.0, rest] if len(terms) > 1 and 0 < rest < 0.1 else [1.0]
        if self.ranges.offset > 10 and not self.ranges.scales_exactly:
            sizes.insert(0, self.ranges.offset)
        found = [
            self._for_term(theta, _Term.of(self.ranges, term), sizes, left)
            for term in terms
        ]
        count = 7 if self.ranges.where(Role.PERIOD) else 3 + len(terms[:3])
        return [
            start.theta for start in _in_turn(found)[:count] if start.value > -math.inf
        ]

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

    def _trial(
        self, theta: Array, term: _Term, place: float, size: float, noise: float
    ) -> Start:
        ranges = self.ranges
        theta = ranges.sized(
            ranges.placed(theta, term.lengths, place), term.amplitudes, size
        )
        return self.judge(
            ranges.sized(theta, ranges.where(Role.NOISE), min(size, 1) * noise)
        )

    def _for_term(
        self, base: Array, term: _Term, sizes: list[float], left: Array
    ) -> list[Start]:
        ranges = self.ranges
        blank = ranges.placed(base, term.shears, 0.5)
        forms = [
            ranges.placed(blank, term.shapes, u)
            for u in (0.1, 0.8)[: 1 + bool(term.shapes)]
        ]
        if not term.sharp:
            return _in_turn([self._scan(form, term, sizes) for form in forms])
        # First the place, from a few settings of the rest.
        settings = list(itertools.product(forms, (0.85, 0.5)[: 1 + bool(term.lengths)]))
        faint = base.copy()
        faint[term.details] = [ranges.entry(i, _FAINT) for i in term.details]
        fresh, added = [], []
        for i, entry in self._places(base, term.sharp, left):
            trials = (
                self._trial(_with(form, i, entry), term, u, sizes[-1], 0.1)
                for form, u in settings
            )
            fresh.append(max(trials, key=_value))
            if term.details:  # a weak cycle, on what has been fitted
                added.append(self.judge(_with(faint, i, entry)))
        scans = [self._scan(start.theta, term, sizes) for start in _ranked(fresh)[:4]]
        return _in_turn([*scans, _ranked(added)[:2]])

    def _scan(self, form: Array, term: _Term, sizes: list[float]) -> list[Start]:
        """Return the best starts whose lengths are not next to each other."""
        noises = _NOISES if self.ranges.where(Role.NOISE) else _NOISES[:1]
        row = [
            max(
                (
                    self._trial(form, term, place, *pair)
                    for pair in itertools.product(sizes, noises)
                ),
                key=_value,
            )
            for place in self._levels(term.lengths)
        ]
        chosen: list[int] = []
        for level in np.argsort([-start.value for start in row], kind="stable"):
            if all(abs(level - other) > 1 for other in chosen):
                chosen.append(level)
        return [row[level] for level in chosen]

    def _places(
        self, theta: Array, sharp: list[int], left: Array
    ) -> Iterator[tuple[int, float]]:
        """Yield the values to try for each period and location, within its bounds."""
        ranges = self.ranges
        for i in sharp:
            low, high = ranges.typical[i]
            entries = list(np.linspace(low, high, 9)[1:-1])
            if ranges.roles[i] is Role.PERIOD:
                periods = periodogram.suggested_periods(ranges.peaks(i))
                periods += [peak.period for peak in self.peaks_of(left, i)[:3]]
                entries = entries[::2] + [ranges.entry(i, period) for period in periods]
                entries += [
                    high,
                    high + 1.2 * ranges.reach[i],
                    ranges.unaliased(i, theta),
                ]
            low, high = ranges.box[i]
            yield from ((i, entry) for entry in entries if low <= entry <= high)


def _value(start: Start) -> float:
    return start.value


def _ranked(starts: Iterable[Start]) -> list[Start]:
    return sorted(starts, key=_value, reverse=True)


def _in_turn(lists: list[list[Start]]) -> list[Start]:
    """Return the first of each list, the best first; then the second of each."""
    tiers = itertools.zip_longest(*lists)
    return [start for tier in tiers for start in _ranked(filter(None, tier))]


def _with(theta: Array, i: int, entry: float) -> Array:
    theta = theta.copy()
    theta[i] = entry
    return theta
