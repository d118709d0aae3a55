"""Starts for the kernel that the data suggest, screened by the profile likelihood.

A likelihood's optima differ mostly in their periods, and in whether the fine structure
is signal or noise (R&W, section 5.4.1). So starts come in groups, one for each such
regime, and the best of each group is worth a search.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._engine.meanings import Role
from ..._solvers.base import RefusalError
from ..._support.arrays import Array, within
from ..problem import Problem
from ..scales import Scales
from . import periods

# Levels run from 0 to 1 through a parameter's typical range.
NOISES = 0.1, 3e-3  # beside a lone signal of variance one
SHAPES = 0.1, 0.8
SUM_LEVELS = 1.0, 0.5, 0.05
_LENGTH_STEP, _MOST_LENGTHS = 0.9, 8  # e-folds between a lone term's levels; how many
_LONG = 0.85  # the level of the lengths while places are screened
_REGIMES = 3  # of length: short, middling and long
_LOCATIONS = 7  # that are screened
OTHER_PLACES = 3  # that are searched
DETAILS = (100.0,)  # tried beside the fitted one: that of a narrow pulse
_DOMINANT = 30.0  # times the known noise, from which K scales with the kernel
_MOST_COMBINED = 64  # levels of a sum's terms

Peaks = dict[int, periods.Suggestions]  # for each period


class Start(NamedTuple):
    value: float
    theta: Array


class Term(NamedTuple):
    """The entries of theta in one term of the kernel, by how they are tried."""

    amplitudes: list[int]
    lengths: list[int]
    shears: list[int]
    shapes: list[int]
    qualities: list[int]  # the shapes of a cycle that say how long it keeps its phase
    places: list[int]  # along which the likelihood has many narrow peaks

    @classmethod
    def of(cls, scales: Scales, entries: list[int]) -> "Term":
        def having(*roles: Role) -> list[int]:
            return [i for i in entries if scales.ranges.roles[i] in roles]

        return cls(
            having(Role.AMPLITUDE),
            having(Role.LENGTH, Role.WIDTH, Role.WEIGHT, Role.CATEGORY),
            having(Role.SHEAR),
            having(Role.SHAPE, Role.DETAIL, Role.SMOOTHNESS),
            having(Role.SHAPE)
            if having(Role.PERIOD) and not having(Role.LOCATION)
            else [],
            having(Role.PERIOD, Role.LOCATION),
        )


def screen(problem: Problem, theta: Array) -> Start:
    """Return a start's log posterior, at the best scale for its kernel as a whole."""
    scales, evidence, prior = problem.scaled, problem.evidence, problem.posterior.prior
    theta, ranges = within(theta, problem.box), scales.ranges
    start, noise = Start(-math.inf, theta), evidence.data.noise
    with suppress(RefusalError):
        value, factor, best = evidence.profile(theta)
        start = Start(value + prior(theta), theta)
        if value == -math.inf or not np.count_nonzero(ranges.scaling):
            return start
        scaled = scales.scaled(theta, factor)
        theta = within(scaled, problem.box)
        # The closed form holds only if all of K scales.
        white = scales.noise_share(theta) / max(factor, 1) * ranges.variance
        scales_whole = ranges.scales_exactly and white > _DOMINANT * noise.largest
        if not scales_whole or noise.replicates or np.count_nonzero(theta != scaled):
            best = evidence.profile(theta)[0]
        start = max(start, Start(best + prior(theta), theta), key=_value)
    return start


def best_start(problem: Problem, thetas: list[Array]) -> Array:
    """Return it at its best scale, or the first if K factors at none."""
    return max(map(partial(screen, problem), thetas), key=_value).theta


def leaders(problem: Problem, groups: list[list[Array]]) -> list[Start]:
    """Return the best start of each group, the best first."""
    found = []
    for group in groups:
        found.append(max(map(partial(screen, problem), group), key=_value))
    return sorted((x for x in found if x.value > -math.inf), key=_value, reverse=True)


def _value(start: Start) -> float:
    return start.value


def other_lengths(scales: Scales, theta: Array) -> list[Array]:
    """Return a theta's copies with all lengths at each of a few levels."""
    lengths = scales.where(Role.LENGTH)
    return [scales.placed(theta, lengths, u) for u in _levels(scales, lengths)[::2]]


def _levels(scales: Scales, lengths: list[int]) -> Sequence[float]:
    if not lengths:
        return [1.0]
    widths = (scales.typical[:, 1] - scales.typical[:, 0]) / scales.ranges.e_fold
    width = sum(widths[i] for i in lengths) / len(lengths)
    steps = min(max(round(width / _LENGTH_STEP), 2), _MOST_LENGTHS - 1)
    return [1 - step / steps for step in range(steps + 1)]


class Design(NamedTuple):
    """Sets every term afresh, so that no start depends on the data's units.

    In a sum, a term's variance follows its length, as on a variogram: from the `nugget`
    between neighbouring rows up to the variance of y.
    """

    scales: Scales
    terms: list[Term]
    nugget: float

    @classmethod
    def of(cls, problem: Problem) -> "Design":
        scales, nugget = problem.scaled, 1.0
        terms = [Term.of(scales, entries) for entries in scales.terms()]
        if len(terms) > 1 and problem.geometry.n > 1:
            Y, (rows, others) = problem.evidence.data.Y, problem.geometry.pairs
            nugget = float(np.median((Y[rows] - Y[others]) ** 2))
            nugget = min(max(nugget / scales.ranges.variance, NOISES[-1] / 10), 1.0)
        return cls(scales, terms, nugget)

    def starts(
        self, base: Array, levels: Sequence[float], coherent: bool
    ) -> list[Array]:
        """Return those with each term's lengths at its level, and the base's places."""
        scales, ranges, found = self.scales, self.scales.ranges, []
        shapes = SHAPES if any(term.shapes for term in self.terms) else SHAPES[:1]
        is_lone = len(self.terms) == 1 and scales.where(Role.NOISE)
        # Without a noise to scale with it, a term may have to cover an offset too.
        sizes = {1.0, 1.0 if ranges.scales_exactly else ranges.offset}
        noises = NOISES if is_lone else NOISES[:1]
        for shape, noise, size in itertools.product(shapes, noises, sizes):
            theta = scales.sized(base, scales.where(Role.NOISE), noise * self.nugget)
            for term, level in zip(self.terms, levels):
                theta = scales.placed(theta, term.shears, 0.5)
                theta = scales.placed(theta, term.shapes, shape)
                theta = scales.placed(theta, term.lengths, level)
                for i in term.qualities if coherent else ():
                    count = periods.cycles(scales, term.places[0], theta)
                    theta[i] = max(scales.typical[i, 1], scales.entry(i, count))
                share = self.nugget ** (1 if term.places else 1 - level)
                share *= size if level == max(levels) else 1
                theta = scales.sized(theta, term.amplitudes, share)
            found.append(theta)
        return found

    def regimes(self) -> list[list[tuple[float, ...]]]:
        """Group the terms' levels by which term is the shortest, and how short."""
        if len(self.terms) == 1:
            choices = [_levels(self.scales, self.terms[0].lengths)]
        else:
            choices = [SUM_LEVELS if term.lengths else [1.0] for term in self.terms]
        combined: Iterable[tuple[float, ...]] = itertools.product(*choices)
        if math.prod(map(len, choices)) > _MOST_COMBINED:
            rng = np.random.default_rng(0)
            combined = zip(*(rng.choice(x, _MOST_COMBINED).tolist() for x in choices))
        groups = defaultdict(list)
        for levels in combined:
            third = min(int(_REGIMES * min(levels)), _REGIMES - 1)
            groups[third, levels.index(min(levels)) % _REGIMES].append(levels)
        return list(groups.values())


def groups(problem: Problem, theta: Array, peaks: Peaks) -> list[list[Array]]:
    """Return a group for each regime of lengths, and for a few other places."""
    design, others = Design.of(problem), list[Array]()
    regimes, long = design.regimes(), [_LONG] * len(design.terms)
    for i in (i for term in design.terms for i in term.places):
        entries, n_clear, _ = _places(problem.scaled, i, peaks)
        values = [
            max(
                screen(problem, x).value
                for x in design.starts(_with(theta, i, entry), long, False)
            )
            for entry in entries
        ]
        # The clearest peak comes first, since red noise can hide it from the screening.
        first = int(np.argmax(values[: n_clear or None]))
        theta = _with(theta, i, entries[first])
        order = [j for j in np.argsort(values)[::-1] if j != first]
        if n_clear:  # and if a multiple of it leads, the peak itself comes next
            order.sort(key=bool)
        others += [_with(theta, i, entries[j]) for j in order[:OTHER_PLACES]]
    found = [
        [x for levels in regime for x in design.starts(theta, levels, True)]
        for regime in regimes
    ]
    # A sum has too many levels to screen them all at each place.
    tried = [x for regime in regimes for x in regime[: 1 if len(long) > 1 else None]]
    return found + [
        [x for levels in tried for x in design.starts(base, levels, False)]
        for base in others
    ]


def one_short(problem: Problem, theta: Array, i: int) -> list[Array]:
    """Return a group in which one column's length is short, and all others are long."""
    design, scales = Design.of(problem), problem.scaled
    base = design.starts(theta, [1.0] * len(design.terms), True)[0]
    # Along one column, the rows lie far closer than they do in all.
    folds = np.linspace(0, math.log(problem.geometry.n), _MOST_LENGTHS)[2:]
    entries = scales.typical[i, 1] - folds * scales.ranges.e_fold[i]
    return [_with(base, i, entry) for entry in entries]


def _places(scales: Scales, i: int, peaks: Peaks) -> periods.Suggestions:
    low, high = scales.typical[i]
    grid = np.linspace(low, high, _LOCATIONS + 2)[1:-1].tolist()
    if i not in peaks:
        return periods.Suggestions(grid, 0)
    # A period as long as the data stands in for a trend.
    grid = [*grid[::2], high, high + scales.ranges.e_fold[i]]
    return peaks[i]._replace(entries=peaks[i].entries + grid)


def _with(theta: Array, i: int, entry: float) -> Array:
    theta = theta.copy()
    theta[i] = entry
    return theta


def other_periods(scales: Scales, theta: Array, peaks: Peaks) -> list[list[Array]]:
    """Return a group for each other period, with the fitted detail or a sharp one."""
    found = []
    for entries in scales.terms():
        bases = [theta]
        for j in sorted(set(entries) & set(scales.where(Role.DETAIL))):
            bases += [_with(theta, j, scales.entry(j, detail)) for detail in DETAILS]
        for i in filter(peaks.__contains__, entries):
            for entry in (*peaks[i].entries, periods.unaliased(scales, i, theta)):
                if periods.differ(scales, _with(theta, i, entry), theta):
                    found.append([_with(base, i, entry) for base in bases])
    return found
