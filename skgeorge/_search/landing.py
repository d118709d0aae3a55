"""From one start to the best optimum: on a share of the rows first, and more widely
where the first optimum is in doubt."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._engine.meanings import Role
from .._support.arrays import Array
from .optimizer import NEGLIGIBLE, Run, Search
from .placing import Placing
from .ranges import Ranges
from .residuals import neighbour_correlation, residuals
from .rows import Layout
from .starts import Screen

CLEARLY = 0.5  # the gain in log likelihood for which a sensible start is given up
_FEW_ROWS = 300  # on which a likelihood has many optima, and a search costs little
_MOST_ROUNDS = 3


def share_size(search: Search) -> int:
    """Return the rows to fit before all of them, or 0 if that would not pay."""
    solver = search.objective.likelihood.solver
    n, least = len(solver.points), 10 * len(search.box)
    if solver.is_cubic or (solver.options.or_dense and n < 6000):
        return n // 4 if n // 4 >= max(least, 280) else 0
    return max(n // 16, 1500) if n >= 4 * max(least, 1500) else 0


def land(search: Search, start: Array, stage: str, explore: bool) -> Run:
    """Return the best run from a start. With `explore`, others may replace it."""
    run = _land(search, start, stage, explore)
    mean = search.objective.likelihood.data.mean.curve
    if explore and mean and len(mean.theta) and run.value > -math.inf:
        return run if run.problem == "max_iter" else _placed(search, start, run)
    return run


def _placed(search: Search, start: Array, best: Run) -> Run:
    """Try the mean at other places near its start, and keep what clearly gains."""
    assert search.ranges is not None
    try:
        placing = Placing(search.objective, search.box, start, search.conclude(best)[0])
    except np.linalg.LinAlgError:  # the start is not in the model's domain
        return best
    # On many rows, a fit that has stayed where the user put it is trusted.
    is_costly = search.settings.warmed or share_size(search)
    if is_costly and not placing.has_left(placing.start.theta):
        return best
    starts = placing.suggestions(search.ranges.tempered(best.theta, best.information))
    del placing  # one factor at a time is enough
    leader, bar = best, best.value + CLEARLY
    for number, theta in enumerate(starts, 1):
        best.fit = None
        scout = replace(search, rough=True, rival=leader.value)
        run = scout.run(theta, f"the mean's start {number} of {len(starts)}")
        if run.value > bar:
            leader, bar = run, run.value
    if leader is best:
        return best
    warmed = replace(search, settings=search.settings._replace(warmed=True))
    run = _land(warmed, leader.theta, "the best, refined", True)
    run.n_iter += leader.n_iter
    return run


def _land(search: Search, start: Array, stage: str, explore: bool) -> Run:
    layout = Layout(search.objective.likelihood.solver)
    if count := share_size(search):
        run, explored = _via(search, layout.share(count), start, stage, explore)
        if explore and not explored and _hides_structure(search, run, layout):
            return _explored(search, run, CLEARLY)
        return run
    assert search.ranges is not None
    ranges, screen = search.ranges, Screen(search.objective, search.ranges)
    ours = search.settings.automatic and not search.settings.warmed and explore
    misplaced = not search.settings.automatic and ranges.is_misplaced(start)
    if ours:
        start = screen.first(start)
    elif ranges.has_wrong_scale(start):
        start = screen.rescaled(start)
    run = search.run(start, stage)
    if not explore or run.problem == "max_iter":
        return run
    far = layout.n <= _FEW_ROWS and run.value - run.first_value > len(start)
    if misplaced or far or run.value == -math.inf or _is_in_doubt(search, run, layout):
        return _explored(search, run, NEGLIGIBLE if ours or misplaced else CLEARLY)
    return run


def land_despite_copies(
    distinct: NDArray[np.intp], search: Search, start: Array, stage: str, explore: bool
) -> Run:
    """Choose the optimum on the distinct rows, and see if the copies lead away from it.

    With them, the likelihood can grow without bound as the noise vanishes.
    """
    clean = replace(search, objective=search.objective.on(distinct), rough=True)
    guide = land(clean, start, stage, explore)
    guide.fit = None
    run = _finish(search, guide, guide.theta, stage)
    run.n_copies = len(search.objective.likelihood.data.Y) - len(distinct)
    # Short of that, many copies count twice, and so shrink the noise and the band.
    assert search.ranges is not None
    noisy = search.ranges.white_variance(guide.theta) > 1e-4 * search.ranges.variance
    run.misled = (noisy and run.n_copies > len(distinct) / 20) or (
        clean.objective.value(run.theta) < guide.value - 3
    )
    return run


def _via(
    search: Search, rows: NDArray[np.intp], start: Array, stage: str, explore: bool
) -> tuple[Run, bool]:
    """Land on some rows and finish on all. Also return if structure was left there."""
    # A share may miss what the mean describes, such as a dip, so that stays put.
    box, likelihood = search.box.copy(), search.objective.likelihood
    for curve, entries in likelihood.data.places(len(likelihood.solver.program.theta)):
        if curve is not likelihood.data.white:
            box[entries] = start[entries, None]
    coarse = replace(search, objective=search.objective.on(rows), box=box, rough=True)
    guide = _land(coarse, start, stage, explore)
    layout = Layout(coarse.objective.likelihood.solver)
    explored, guide.fit = explore and _hides_structure(coarse, guide, layout), None
    return _finish(search, guide, start, stage), explored


def _finish(search: Search, guide: Run, start: Array, stage: str) -> Run:
    """Search all rows from where some of them led, unless the start is better."""
    assert search.ranges is not None
    theta = search.ranges.tempered(
        guide.theta if guide.leap is None else guide.leap, guide.information
    )
    likelihood = search.objective.likelihood
    if (white := likelihood.data.white) and (count := len(white.theta)):
        kept = np.concatenate([theta[:-count], start[-count:]])
        theta = max(kept, theta, key=search.objective.value)
    if search.settings.warmed or not search.settings.automatic:
        theta = max(start, theta, key=search.objective.value)
    run = search.run(theta, stage)
    run.n_iter += guide.n_iter
    return run


def _hides_structure(search: Search, run: Run, layout: Layout) -> bool:
    if run.value == -math.inf or run.problem == "max_iter":
        return False
    correlation, score = neighbour_correlation(search.conclude(run)[0], layout)
    return correlation > 0.05 and score > 2.5


def _is_in_doubt(search: Search, run: Run, layout: Layout) -> bool:
    """Return whether a fit has found no signal, or left some, or a cycle, unused."""
    assert search.ranges is not None
    ranges, (model, value) = search.ranges, search.conclude(run)
    if value < model.data.log_likelihood_of_noise() + 3 or _hides_structure(
        search, run, layout
    ):
        return True
    lengths = ranges.excess(run.theta)[ranges.where(Role.LENGTH)]
    if lengths.size and (lengths.max() < -0.5 or lengths.min() < -2.3):
        return True
    for i in ranges.where(Role.PERIOD):
        period = ranges.slots[i][1].at(run.theta)
        harmonics = np.array([period / peak.period for peak in ranges.peaks(i)[:3]])
        if not (np.abs(harmonics / np.rint(harmonics).clip(1, 3) - 1) < 0.05).any():
            return True
        left = Screen(search.objective, ranges).peaks_of(residuals(model), i)
        if left and left[0].contrast > 25:
            return True
    return False


def _explored(search: Search, best: Run, margin: float) -> Run:
    """Search from what the data suggest, and keep what gains more than `margin`."""
    assert search.ranges is not None
    ranges, screen = search.ranges, Screen(search.objective, search.ranges)
    # One term's new place can show another's, and so can a period's.
    chained = len(ranges.terms()) > 1 or ranges.where(Role.PERIOD)
    for _ in range(_MOST_ROUNDS if chained else 1):
        left = search.objective.likelihood.data.Y[:, 0]
        if best.value > -math.inf:
            left = residuals(search.conclude(best)[0])
        best.fit = None  # one factor at a time is enough
        starts = screen.suggestions(ranges.tempered(best.theta, best.information), left)
        leader, bar = best, _merit(ranges, best) + margin
        for number, start in enumerate(starts, 1):
            scout = replace(search, rough=True, rival=leader.value)
            run = scout.run(start, f"suggested start {number} of {len(starts)}")
            if _merit(ranges, run) > bar:
                leader, bar = run, _merit(ranges, run)
        if leader is best:
            break
        if leader.problem != "max_iter" and not search.rough:
            leader = search.run(leader.theta, "the best, refined", leader.n_iter)
        best, margin = leader, CLEARLY
    return best


def _merit(ranges: Ranges, run: Run) -> float:
    """Count against a period that has strayed to where a longer one fits as well."""
    moved = np.abs(run.theta - ranges.start) > 0.01 * ranges.reach
    return run.value - 2 * CLEARLY * moved[ranges.aliased(run.theta)].sum()
