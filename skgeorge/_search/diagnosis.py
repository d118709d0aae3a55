"""What to tell the user about a fit that will not, or did not, land well."""

from typing import Any

import numpy as np

from .._engine import tree
from .._engine.meanings import Role, Trait
from .._engine.parameters import Parameter
from .._model.observations import Observations
from .._solvers.base import Solver
from .optimizer import Run, Search

_EVIDENCE = 1.0  # log likelihood that a fit must gain on white noise to have a signal
_PROBLEMS = {
    "max_iter": "it reached max_iter. Raise max_iter, or loosen tol.",
    "singular": (
        "the covariance matrix stops being positive definite just beyond the best "
        "point found. Add a WhiteKernel, or raise alpha."
    ),
}


def poor_scaling(kernel: Any, data: Observations, solver: Solver) -> list[str]:
    """Say, before any search, which default does not suit the data's units."""
    if not tree.holds_ours(kernel):  # scikit-learn's kernels get its warnings only
        return []
    messages = []
    if 0 < (variance := data.variance()) < data.alpha.min() < 1e-6:
        messages.append(
            f"alpha is larger than the variance of y, {variance:.3g}, so all of y "
            "counts as noise. Lower alpha, or set normalize_y=True."
        )
    for node in (x for x in solver.program.code.nodes if x.trait is Trait.GROWING):
        x = solver.points.table[node.reads[0]]
        if 0 < 1e3 * np.ptp(x) < abs(x[0] - node.constants[0]):
            messages.append(
                "The origin of SplineKernel is so far from the data that rounding "
                f"error spoils the fit. Set origin={x.min():.10g}."
            )
    return messages


def unfinished(run: Run) -> list[str]:
    if run.problem is None:
        return []
    reason = _PROBLEMS.get(run.problem) or (
        f"L-BFGS-B reported {run.problem.strip(': ')}. Scale X and y, raise alpha, or "
        "use skgeorge's kernels, whose search follows the data's units."
    )
    return [f"lbfgs failed to converge after {run.n_iter} iteration(s): {reason}"]


def at_bounds(parameters: list[Parameter], run: Run) -> list[str]:
    """Word it as scikit-learn does, so that its users' warning filters still match."""
    messages, seen = [], dict[str, int]()
    for p, value in zip(parameters, run.theta):
        dimension = seen[p.key] = seen.get(p.key, -1) + 1
        ends = ((p.low, "lower", "Decreasing"), (p.high, "upper", "Increasing"))
        for limit, side, change in ends:
            # Relative to a location such as a Unix time, every value would be close.
            rtol = 1e-5 if p.logged else 1e-12
            if limit is not None and abs(limit - value) <= 1e-8 + rtol * abs(value):
                shown = str(float(f"{np.exp(limit) if p.logged else limit:.12g}"))
                if p.argument == "metric" and not p.logged:
                    shown += f" (for {p.name}, in the units of theta)"
                messages.append(
                    f"The optimal value found for dimension {dimension} of parameter "
                    f"{p.key} is close to the specified {side} bound {shown}. {change} "
                    "the bound and calling fit again may find a better value."
                )
                break
    return messages


def has_no_signal(data: Observations, run: Run, margin: float = _EVIDENCE) -> bool:
    return run.value < data.log_likelihood_of_noise() + margin


def collapse(parameters: list[Parameter], search: Search, run: Run) -> list[str]:
    """Say what has switched the signal off, if something has."""
    data, code = search.data, search.solver.program.code
    if search.ranges is None:  # scikit-learn's kernels get its warnings only
        return []
    noisy = data.noise().max() > 1e-6 * data.variance() or code.has(Role.NOISE)
    # Threading noisy rows gains a little on the closest pairs, and predicts nothing.
    margin = _EVIDENCE if noisy else max(_EVIDENCE, data.Y.size / 2)
    if not has_no_signal(data, run, margin):
        return []
    cause = _cause(parameters, search, run, noisy)
    opening = "The fit collapsed to the mean: it explains y little better than noise"
    return [f"{opening}, and {cause}"] if cause else []


def _cause(
    parameters: list[Parameter], search: Search, run: Run, noisy: bool
) -> str | None:
    data, ranges, program = search.data, search.ranges, search.solver.program
    assert ranges is not None
    variance = data.variance()
    if (noisy and data.H.shape[1] > 1) or variance < data.alpha.min():
        return None  # the mean itself may explain y, or `poor_scaling` has spoken

    def blame(i: int, fault: str, remedy: str = "") -> str:
        return f"{parameters[i].name} = {run.theta[i]:.3g} {fault}. " + (
            remedy
            or f"If y has a signal, start or bound that parameter between {low[i]:.3g} "
            f"and {high[i]:.3g}, raise n_restarts_optimizer, or try another kernel."
        )

    low, high = ranges.sensible.T
    lengths = ranges.where(Role.LENGTH)
    amplitudes = ranges.where(Role.AMPLITUDE)
    for i in lengths:
        if run.theta[i] < low[i] - 1:
            remedy = "" if noisy else "If y is noisy, add a WhiteKernel or pass yerr."
            return blame(i, "is shorter than the spacing of X", remedy)
    for i in amplitudes:
        if run.theta[i] < low[i] - 4:
            return blame(i, "leaves the signal no variance")
    if lengths and all(run.theta[i] > high[i] + 4 for i in lengths):
        return blame(lengths[0], "is far longer than the extent of X")
    signal = program.at(run.theta).size(search.solver.points, noise=False)
    if not amplitudes and 0 < 30 * signal < variance:
        return (
            f"the kernel has no amplitude to reach the variance of y, {variance:.3g}. "
            "Multiply it by a number, or set normalize_y=True."
        )
    return None
