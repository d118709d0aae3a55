"""Search from the starts that the data suggest, if a first search leaves doubt."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._engine.meanings import Role
from ..._solvers.base import RefusalError
from ..._support.arrays import Array
from ..optimize.local import ROUGH, maximise
from ..problem import NEGLIGIBLE_GAIN, Problem, Run, conclude
from ..residuals import Autocorrelation
from ..subsample import ROWS_PER_PARAMETER
from . import kernel, periods

CLEAR_GAIN = 0.5  # in log likelihood, for which a sensible start's optimum is given up
NEARLY_AS_LIKELY = 3.0  # in log likelihood: odds of 20 to 1
PERIOD_ROUNDS, PERIODS_PER_ROUND = 3, 2
_FAR_OUTSIDE = math.log(10)  # e-folds from the data's range
_STRUCTURE = 0.05, 2.5  # a correlation of residuals that is worth a search, and its z
_ALONG_A_COLUMN = 3.0  # a z that one of ten columns reaches by chance in 1% of fits
_FEW_ROWS = 300  # on which all the other starts take under a second
_FEW_LENGTHS = 10  # up to which other starts seldom find other columns
_SIZES = Role.LENGTH, Role.WIDTH, Role.WEIGHT


class Attempt(NamedTuple):
    """The search from the given start, and what its residuals show."""

    problem: Problem
    start: Array
    run: Run
    peaks: kernel.Peaks
    too_long: Sequence[int] = ()  # lengths, along whose column residuals correlate


def examine(problem: Problem, start: Array, run: Run, peaks: kernel.Peaks) -> Attempt:
    if not run.has_ended:
        return Attempt(problem, start, run, peaks)
    try:
        found = Autocorrelation(conclude(problem, run)[0], problem.geometry)
    except (np.linalg.LinAlgError, RefusalError):  # it is at the edge of what factors
        return Attempt(problem, start, run, peaks)
    scales, too_long, run.correlation = problem.scaled, [], found.of_neighbours()
    lengths = [i for i in scales.where(Role.LENGTH) if len(scales.columns(i)) == 1]
    if lengths and len(problem.geometry.columns) > 1:
        scores = found.along([scales.columns(i)[0] for i in lengths])
        too_long = [i for i, score in zip(lengths, scores) if score > _ALONG_A_COLUMN]
    return Attempt(problem, start, run, peaks, too_long)


def began_outside(attempt: Attempt) -> bool:
    """Return whether the start makes no sense in the data's units."""
    scales = attempt.problem.scaled
    excess = abs(scales.excess(attempt.start))
    places = excess[scales.where(Role.LOCATION, Role.PERIOD)]
    return bool((excess[scales.where(*_SIZES)] > _FAR_OUTSIDE).any() or places.any())


def came_far(attempt: Attempt) -> bool:
    """Return whether the start was at no optimum, and others are worth their time.

    On many rows they are for a kernel that has many optima, unless its lengths or
    periods are not the defaults, and so are taken to be informed. A start that has
    been screened against the others already is not questioned again.
    """
    problem, start, run = attempt.problem, attempt.start, attempt.run
    if problem.is_cold:
        return False
    scales = problem.scaled
    is_default = not start[scales.where(*_SIZES, Role.PERIOD)].any()
    is_worth = problem.geometry.n <= _FEW_ROWS or (scales.is_rich and is_default)
    return is_worth and run.value - run.first_value > len(start)


def lacks_clear_period(attempt: Attempt) -> bool:
    """Return whether the fit is not at a period that the periodogram settles."""
    scales, theta = attempt.problem.scaled, attempt.run.theta
    agrees = (periods.agrees(scales, i, theta, x) for i, x in attempt.peaks.items())
    return bool(attempt.peaks) and not any(agrees)


def has_many_lengths(attempt: Attempt) -> bool:
    """Return whether the rows are too few to say which of many columns matter.

    A search may then drop one that does, and no gradient leads back to it.
    """
    count = len(attempt.problem.scaled.where(Role.LENGTH))
    return (
        count > _FEW_LENGTHS and attempt.problem.geometry.n < ROWS_PER_PARAMETER * count
    )


def leaves_structure(attempt: Attempt) -> bool:
    correlation, score = attempt.run.correlation or (0.0, 0.0)
    return correlation > _STRUCTURE[0] and score > _STRUCTURE[1]


def misses_a_column(attempt: Attempt) -> bool:
    """Return whether y changes quickly along one column, and the fit calls that noise.

    The nearest rows in all the columns lie too far apart to show it.
    """
    return bool(attempt.too_long)


TRIGGERS = (
    began_outside,
    came_far,
    lacks_clear_period,
    has_many_lengths,
    leaves_structure,
    misses_a_column,
)


def multistart(problem: Problem, start: Array, first: Run, tolerance: float) -> Run:
    """Return a start's run, or a clearly better one."""
    if first.failure == "max_iter":
        return first
    scales, runs, best = problem.scaled, [first], first
    peaks = {i: periods.suggested(scales, i) for i in scales.where(Role.PERIOD)}
    attempt = examine(problem, start, first, peaks)
    if first.has_ended and not any(trigger(attempt) for trigger in TRIGGERS):
        return first
    margin = NEGLIGIBLE_GAIN if began_outside(attempt) else CLEAR_GAIN
    numbers = itertools.count(1)
    # After the fresh starts, each round tries other periods in the best fit so far.
    for number in range(1 + PERIOD_ROUNDS * bool(peaks)):
        (before := best).make_room()
        if number:
            theta = scales.off_plateaus(best.theta, best.information)
            groups = kernel.other_periods(scales, theta, peaks)
            count = PERIODS_PER_ROUND
        else:
            groups, count = kernel.groups(problem, start, peaks), None
            groups += [kernel.one_short(problem, start, i) for i in attempt.too_long]
        for _, theta in kernel.leaders(problem, groups)[:count]:
            run = maximise(
                *(problem, theta, f"suggested start {next(numbers)}"),
                tolerance=ROUGH,
                rival=best.value,
                known=runs,
            )
            if run.failure == "known":
                continue
            runs.append(run)
            if _merit(problem, run) > _merit(problem, best) + margin * (best is first):
                best = run
        if number and not best.value > before.value + CLEAR_GAIN:
            break
    if best is not first and best.failure != "max_iter":
        stage, spent = "the best, refined", best.n_iter
        best = maximise(problem, best.theta, stage, spent=spent, tolerance=tolerance)
    return _with_rivals(problem, best, runs)


def _merit(problem: Problem, run: Run) -> float:
    return run.value + periods.log_occam_factor(problem.scaled, run.theta)


def best_of(problem: Problem, runs: list[Run]) -> Run:
    return _with_rivals(problem, max(runs, key=lambda run: _merit(problem, run)), runs)


def _with_rivals(problem: Problem, best: Run, runs: list[Run]) -> Run:
    """Note the other optima that are nearly as likely, the best first."""
    least, best.rivals = _merit(problem, best) - NEARLY_AS_LIKELY, []
    for run in sorted(runs, key=lambda run: -run.value):
        if _merit(problem, run) > least and not any(
            _is_same(problem, run, other) for other in (best, *best.rivals)
        ):
            best.rivals.append(replace(run, fitted=None, rivals=[]))
    return best


def _is_same(problem: Problem, run: Run, other: Run) -> bool:
    if periods.differ(problem.scaled, run.theta, other.theta):
        return False
    return run.curvature is None or other.is_near(run.theta, run.curvature)
