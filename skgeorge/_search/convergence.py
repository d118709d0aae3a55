"""Warnings of settings that do not suit the data, and of a search's limits."""

import numpy as np

from .._engine.meanings import Trait
from .._engine.parameters import Parameter
from .._model.evidence import Evidence
from .._support.arrays import Array
from .problem import Run

_FAR_ORIGIN = 1e3  # spans of the data; a spline's matrix grows as the cube of that
_FAILURES = {
    "max_iter": "it reached max_iter. Raise max_iter, or loosen tol.",
    "maxfun": (
        "it reached SciPy's limit on evaluations, which max_iter does not lift. Loosen "
        "tol, or fit again with warm_start=True."
    ),
    "edge": (
        "a model or its log_prior stops being finite just beyond the best point "
        "found. Give bounds, or choose parameters whose every value is allowed."
    ),
    "singular": (
        "the covariance matrix stops being positive definite just beyond the best "
        "point found. Add a WhiteKernel, or raise alpha."
    ),
}


def poor_scaling(evidence: Evidence, normalized: bool) -> list[str]:
    """Say, before any search, which default does not suit the data's units."""
    data, solver, messages = evidence.data, evidence.solver, []
    if 0 < data.variance < data.noise.alpha.min():
        remedy = "Lower alpha" + ("." if normalized else ", or set normalize_y=True.")
        messages.append(
            f"alpha is larger than the variance of y, {data.variance:.3g}, so all of y "
            f"counts as noise. {remedy}"
        )
    for j in solver.program.code.label_inputs() if data.mean.kind == "linear" else ():
        if j not in data.levels and len(np.unique(data.X[:, j])) > 2:
            messages.append(
                f'The kernel reads column {j} as labels, but mean="linear" gives it a '
                "slope. Make it categorical, to give each level an intercept."
            )
    for node in (x for x in solver.program.code.nodes if x.trait is Trait.GROWING):
        x = solver.points.table[node.reads[0]]
        if 0 < _FAR_ORIGIN * np.ptp(x) < abs(x[0] - node.constants[0]):
            messages.append(
                "The origin of SplineKernel is so far from the data that rounding "
                f"error spoils the fit. Set origin={x.min():.10g}."
            )
    return messages


def unfinished(run: Run) -> list[str]:
    if run.failure is None:
        return []
    reason = _FAILURES.get(run.failure) or (
        f"L-BFGS-B reported {run.failure.strip(': ')}. Scale X and y, raise alpha, or "
        "use skgeorge's kernels, whose search follows the data's units."
    )
    return [f"lbfgs failed to converge after {run.n_iter} iteration(s): {reason}"]


def at_bounds(parameters: list[Parameter], theta: Array) -> list[str]:
    """Word it as scikit-learn does, so that its users' warning filters still match."""
    messages, seen = [], dict[str, int]()
    for p, value in zip(parameters, theta):
        dimension = seen[p.key] = seen.get(p.key, -1) + 1
        ends = ((p.low, "lower", "Decreasing"), (p.high, "upper", "Increasing"))
        for limit, side, change in ends:
            if limit is not None and p.touches(limit, value):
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


def without_effect(evidence: Evidence) -> list[str]:
    """Name the models' parameters that no gradient has led anywhere."""
    names = [
        p.name
        for function, _ in evidence.layout.functions(evidence.data)
        for p, row in zip(function.parameters, function.differences().jacobian)
        if not row.any()
    ]
    message = (
        f"The search could not fit {', '.join(names)}: a small change has no effect at "
        "any row. Start where the model touches the data, round any sharp edges, or "
        "freeze what is known."
    )
    return [message] if names else []
