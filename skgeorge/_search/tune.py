"""Find theta: pose the problem, choose the starts, and optimise from them."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from .._model.evidence import Evidence
from .._model.log_posterior import LogPosterior
from .._model.priors import Priors
from .._model.replicates import first_rows
from .._support.arrays import Array
from .optimize.local import ROUGH, maximise
from .problem import Problem, Run, SearchOptions
from .progress import Progress
from .scales import Scales
from .starts import copies, kernel, mean, periods
from .starts.multistart import (
    NEARLY_AS_LIKELY,
    best_of,
    examine,
    leaves_structure,
    misses_a_column,
    multistart,
)
from .subsample import subsample_size

_STEPS = 7, 30  # on all the rows, that our search and any other usually take
_SIZES = 1 / 30, 100.0  # a kernel's variance over that of y, within which it may start


def pose(
    evidence: Evidence,
    priors: Priors,
    options: SearchOptions,
    scaled: bool,
    is_cold: bool = False,
) -> Problem:
    """Without `scaled`, it is scikit-learn's problem, in the kernel's bounds."""
    posterior = LogPosterior(evidence.through(evidence.solver.draft()), priors)
    scales = Scales.of(posterior.evidence, priors) if scaled else None
    bounds = (p.bounds for p in evidence.layout.parameters)
    box = scales.box if scales else np.array(list(bounds)).reshape(-1, 2)
    quantity = "log posterior" if posterior.has_priors else "log marginal likelihood"
    progress = Progress(options.verbose, quantity)
    return Problem(posterior, box, scales, options, progress, is_cold)


def usual_steps(problem: Problem) -> float:
    """Return the cost of a fit, in gradients on all the rows."""
    if not problem.is_searched:
        return 0.5
    options, each = problem.options, _STEPS[not problem.is_guided]
    return min(each, 1.5 + (options.max_iter or each)) * (1 + options.n_restarts)


def choose_starts(problem: Problem, rng: Any) -> list[Array]:
    """Return the kernel's own start, and those of the restarts.

    A cold one gives way to the best of its copies at other lengths.
    """
    starts = [screened_start(problem) if problem.is_cold else problem.evidence.theta]
    if not problem.is_searched:
        return starts
    problem.posterior.priors.check_start(starts[0])
    count, scales, box = problem.options.n_restarts, problem.scales, problem.box
    if count and not (scales or np.isfinite(box).all()):
        raise ValueError(
            "Multiple optimizer restarts (n_restarts_optimizer>0) requires that all "
            "bounds are finite."
        )
    low, high = (scales.typical if scales else box).T
    return starts + [rng.uniform(low, high) for _ in range(count)]


def screened_start(problem: Problem) -> Array:
    start = problem.evidence.theta
    while size := subsample_size(problem.evidence.solver, len(start)):
        problem = problem.on(problem.geometry.subsample(size))
    others = kernel.other_lengths(problem.scaled, start)
    return kernel.best_start(problem, [start, *others])


def optimise(
    problem: Problem, starts: list[Array], is_optimum: bool = False, enough: float = 0.0
) -> Run:
    """Return the best run. `is_optimum` says that the first start is one.

    `enough` loosens the tolerance.
    """
    if not problem.is_searched:
        return Run(starts[0])
    if len(starts) == 1 and is_optimum:
        return maximise(problem, starts[0], "the start", tolerance=enough)
    if len(starts) == 1:
        return _from_start(problem, starts[0], "the start", True, enough)
    tolerance = ROUGH if problem.is_guided else 0.0
    runs = Parallel(problem.options.n_jobs)(
        delayed(_from_start)(
            problem, x, f"start {i} of {len(starts)}", i == 1, tolerance
        )
        for i, x in enumerate(starts, 1)
    )
    best = max(runs, key=lambda run: run.value)
    if not problem.is_guided or best.failure == "max_iter":
        return best
    refined = maximise(problem, best.theta, "the best, refined", spent=best.n_iter)
    return replace(refined, n_copies=best.n_copies, rivals=best.rivals)


def _from_start(
    problem: Problem, start: Array, stage: str, explore: bool, tolerance: float
) -> Run:
    """Search on ever more of the rows. Other starts are tried on the fewest."""
    if not problem.is_guided:
        return maximise(problem, start, stage)
    sites = copies.sites_with_copies(problem)
    stages = [problem] if sites is None else [problem.on(first_rows(sites)), problem]
    while size := subsample_size(stages[0].evidence.solver, len(start)):
        stages.insert(0, _on_subsample(stages[0], size, start))
    runs: list[Run] = []
    has_explored = not explore
    for part in stages:
        enough = tolerance if part is problem else ROUGH
        if runs:
            runs[-1].make_room()
            run = _carry_over(part, runs[-1], start, stage, enough)
        else:
            run = maximise(part, _at_scale_of_y(part, start), stage, tolerance=enough)
        # More rows may show structure that fewer did not, but copies only feign it.
        may_explore = not has_explored and (sites is None or part is not problem)
        if may_explore and (not runs or _shows_more(part, run)):
            run = multistart(part, start, run, enough)
            has_explored = part is not problem and _shows_more(part, run)
        runs.append(run)
    if explore:
        run = mean.search_elsewhere(problem, start, run, tolerance, len(stages) > 1)
    if sites is not None:
        run.n_copies = copies.count_misleading(problem, sites, runs[-2], run)
    if tolerance:  # for the other starts
        run.make_room()
    return run


def _shows_more(problem: Problem, run: Run) -> bool:
    attempt = examine(problem, run.theta, run, {})
    return leaves_structure(attempt) or misses_a_column(attempt)


def _on_subsample(problem: Problem, size: int, start: Array) -> Problem:
    """Hold the mean, since a subsample may miss what it describes, such as a dip."""
    box, entries = problem.box.copy(), problem.evidence.layout.mean
    box[entries] = start[entries, None]
    return replace(problem.on(problem.geometry.subsample(size)), box=box)


def _at_scale_of_y(problem: Problem, start: Array) -> Array:
    scales = problem.scaled
    size = scales.relative_size(start)
    if _SIZES[0] < size < _SIZES[1] * scales.ranges.offset:
        return start
    return kernel.best_start(problem, [start, scales.scaled(start, 1 / size)])


def _carry_over(
    problem: Problem, guide: Run, start: Array, stage: str, tolerance: float
) -> Run:
    """Search from the best here of the optima on fewer rows, and from other periods."""
    theta, noise = _ended(problem, guide), problem.evidence.layout.noise
    thetas = [theta, *(_ended(problem, rival) for rival in guide.rivals)]
    if guide.value - guide.first_value < 2 * len(start):  # it may be the optimum here
        thetas.append(start)
    if noise.stop > noise.start:  # a noise model may not carry over to other rows
        thetas.append(np.concatenate([theta[: noise.start], start[noise]]))
    values = list(map(problem.posterior.value, thetas)) if thetas[1:] else [0.0]
    best = values.index(max(values))
    runs = [maximise(problem, thetas[best], stage, tolerance=tolerance)]
    for i, theta in enumerate(thetas[: 1 + len(guide.rivals)]):
        is_close = values[i] > values[best] - 2 * NEARLY_AS_LIKELY
        if is_close and periods.differ(problem.scaled, theta, runs[0].theta):
            runs.append(maximise(problem, theta, stage, tolerance=ROUGH))
    run = best_of(problem, runs)
    run.n_iter += guide.n_iter
    return run


def _ended(problem: Problem, run: Run) -> Array:
    theta = run.theta if run.last_step is None else run.last_step
    return problem.scaled.off_plateaus(theta, run.information)
