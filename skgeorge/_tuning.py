"""Tune a kernel: choose the starts, keep the best search, and warn about that one."""

import math
import warnings
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.parallel import Parallel, delayed

from ._observations import Observations
from ._optimizer import Run, Search
from ._parameters import Parameter
from ._ranges import Ranges
from ._solvers.base import Solver
from .kernels import _tree

_EVIDENCE = 1.0  # log likelihood that a fit must gain on white noise to have a signal
_PROBLEMS = {
    "max_iter": "it reached max_iter. Raise max_iter, or loosen tol.",
    "singular": (
        "the covariance matrix stops being positive definite just beyond the best point "
        "found. Add a WhiteKernel, or raise alpha."
    ),
}


def tune(
    estimator: Any,
    kernel: Any,
    data: Observations,
    solver: Solver,
    rng: np.random.RandomState,
) -> int:
    """Set the kernel's theta to the best found, and return that search's iterations."""
    parameters = _tree.free_parameters(kernel)
    if estimator.optimizer is None or not parameters:
        return 0
    ranges, box = None, np.array([p.bounds for p in parameters])
    if any(_tree.is_ours(node) for _, node in _tree.walk(kernel)):
        ranges = Ranges(parameters, solver.program, solver.points, data)
        box = ranges.box
    elif estimator.n_restarts_optimizer and not np.isfinite(box).all():
        raise ValueError(
            "Multiple optimizer restarts (n_restarts_optimizer>0) requires that all "
            "bounds are finite."
        )
    starts = [solver.program.theta] + [
        ranges.draw(rng) if ranges else rng.uniform(*box.T)
        for _ in range(estimator.n_restarts_optimizer)
    ]
    settings = (
        estimator.optimizer,
        estimator.max_iter,
        estimator.tol,
        estimator.verbose,
    )
    search = Search(data, solver, box, ranges, *settings)
    labels = [f"start {i + 1} of {len(starts)}" for i in range(len(starts))]
    if len(starts) == 1:
        runs = [search.run(starts[0], labels[0])]
    else:
        runs = Parallel(estimator.n_jobs)(map(delayed(search.run), starts, labels))
    best = max(runs, key=lambda run: run.value)
    if ranges and not callable(estimator.optimizer) and best.problem != "max_iter":
        best = _rescued(search, ranges, best)

    _tree.assign(parameters, best.theta)
    if best.value > -math.inf:  # otherwise the fit ends in an error
        messages = _unfinished(best)
        if not isinstance(estimator.kernel, str):  # "auto" chose its bounds itself
            messages += _at_bounds(parameters, best)
        if ranges and _has_no_signal(data, best):
            messages += _collapse(parameters, ranges, best)
        for message in messages:
            warnings.warn(message, ConvergenceWarning, stacklevel=4)
    return best.n_iter


def _has_no_signal(data: Observations, run: Run) -> bool:
    return run.value < data.log_likelihood_of_noise() + _EVIDENCE


def _rescued(search: Search, ranges: Ranges, best: Run) -> Run:
    """Search once more if the start, in the wrong units, left the fit on a plateau."""
    given = search.solver.program.theta
    start = ranges.recentred(given)
    if _has_no_signal(search.data, best):
        start = ranges.typical.mean(axis=1) if (start == given).all() else start
    elif (start == given).all() or search.data.log_likelihood(
        search.solver, start
    ) <= best.value:
        return best
    second = search.run(start, "start scaled to the data")
    return second if second.value > best.value + 1e-3 else best


def _unfinished(run: Run) -> list[str]:
    if run.problem is None:
        return []
    reason = _PROBLEMS.get(run.problem) or (
        f"L-BFGS-B reported {run.problem.strip(': ')}. Scale X and y, raise alpha, or use "
        "skgeorge's kernels, whose search follows the data's units."
    )
    return [f"lbfgs failed to converge after {run.n_iter} iteration(s): {reason}"]


def _at_bounds(parameters: list[Parameter], run: Run) -> list[str]:
    """Word it as scikit-learn does, so that its users' warning filters still match."""
    messages, seen = [], dict[str, int]()
    for p, value in zip(parameters, run.theta):
        dimension = seen[p.key] = seen.get(p.key, -1) + 1
        for limit, side, change in (
            (p.low, "lower", "Decreasing"),
            (p.high, "upper", "Increasing"),
        ):
            if limit is not None and np.isclose(limit, value):
                shown = np.exp(limit) if p.logged else limit
                messages.append(
                    f"The optimal value found for dimension {dimension} of parameter "
                    f"{p.key} is close to the specified {side} bound {float(f'{shown:.12g}')}. "
                    f"{change} the bound and calling fit again may find a better value."
                )
                break
    return messages


def _collapse(parameters: list[Parameter], ranges: Ranges, run: Run) -> list[str]:
    """Name the parameter that has switched the signal off, if one has."""
    low, high = ranges.sensible.T
    lengths = [i for i, role in enumerate(ranges.roles) if role == "length"]
    amplitudes = [i for i, role in enumerate(ranges.roles) if role == "amplitude"]
    faults = [
        (i, "is shorter than the spacing of X")
        for i in lengths
        if run.theta[i] < low[i] - 2
    ]
    faults += [
        (i, "leaves the signal no variance")
        for i in amplitudes
        if run.theta[i] < low[i] - 4
    ]
    if all(run.theta[i] > high[i] + 4 for i in lengths):
        faults += [(i, "is far longer than the extent of X") for i in lengths]
    return [
        f"The fit collapsed to the mean: it explains y no better than noise does, and "
        f"{parameters[i].name} = {run.theta[i]:.3g} {fault}. If y has a signal, start or "
        f"bound that parameter between {low[i]:.3g} and {high[i]:.3g}, raise "
        "n_restarts_optimizer, or try another kernel."
        for i, fault in faults[:1]
    ]
