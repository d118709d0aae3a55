"""Fit the power of a Box-Cox transform, by its profile likelihood."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._model.data import Training
from .._model.evidence import Evidence
from .._model.power import PowerPrior
from .._model.priors import Priors, StudentT
from .._solvers.base import RefusalError
from .._support.arrays import Array
from .optimize.local import maximise
from .problem import Problem, Run
from .tune import pose

FIRST_POWER = 0.5
_ENOUGH = 1e-4  # a gain in log likelihood
_MOST_TRIALS = 25
_NEAR = 0.1  # powers, between which a parabola is trusted at an end of their range


def fit_power(
    problem: Problem, run: Run, training: Training, prior: Any, is_ours: bool
) -> tuple[Problem, Run]:
    """Return the problem at the best power, and its run. `prior` is the user's."""
    training = training.following(problem.evidence.data)
    density, first = PowerPrior.of(training, prior), training.model.power
    assert first is not None
    if not problem.is_searched:
        run.value = problem.posterior.value(run.theta)
    fits = {first: (problem, run)}
    values = {first: run.value + density.logpdf(first)}
    while (
        len(fits) < _MOST_TRIALS
        and (power := _next(values, *density.limits)) is not None
    ):
        nearest = fits[
            min(fits, key=lambda x: (values[x] == -math.inf, abs(x - power)))
        ]
        nearest[1].make_room()
        fits[power] = _at_power(*nearest, training, power, is_ours)
        values[power] = fits[power][1].value + density.logpdf(power)
    return fits[max(values, key=values.__getitem__)]


def _next(values: dict[float, float], low: float, high: float) -> float | None:
    """Return the power to try, by successive parabolas, or None at the top."""
    for end in {low, high}.difference(values):
        return end
    powers = sorted(values)
    i = int(np.argmax([values[x] for x in powers]))
    around = powers[max(min(i - 1, len(powers) - 3), 0) :][:3]
    best, heights = powers[i], [values[x] for x in around]
    if len(around) < 3 or not math.isfinite(sum(heights)):
        other = min(
            (x for x in around if x != best), key=values.__getitem__, default=best
        )
        return (best + other) / 2 if abs(other - best) > _ENOUGH else None
    curve, slope, _ = np.polyfit(np.subtract(around, best), heights, 2)
    top = best - slope / (2 * curve) if curve < 0 else best
    top = min(max(top, powers[max(i - 1, 0)]), powers[min(i + 1, len(powers) - 1)])
    if top not in values and -curve * (top - best) ** 2 > _ENOUGH:
        return float(top)
    gap = min((x - best for x in around if x != best), key=abs)
    return best + math.copysign(_NEAR / 2, gap) if abs(gap) > _NEAR else None


def _at_power(
    problem: Problem, run: Run, training: Training, power: float, is_ours: bool
) -> tuple[Problem, Run]:
    """Search from a run at another power, with its variances brought to this one."""
    before, theta, priors = problem.evidence, run.theta, problem.posterior.priors
    try:
        data = before.layout.data_at(training.at_power(power), theta)
        ratio = data.unit_variance / before.data.unit_variance
        if problem.scales:
            shift = problem.scales.scaled(0 * theta, ratio)
            theta, priors = theta + shift, _shifted(priors, shift)
            if data.noise.is_jitter:
                level = float(before.data.noise.alpha) * (
                    ratio if is_ours else min(ratio, 1)
                )
                data = replace(data, noise=data.noise.with_jitter(level))
        program = before.solver.program.at(theta[before.layout.kernel])
        solver = before.solver.at(program.theta, data.diagonal(program))
        evidence = Evidence(data, solver, before.layout)
        other = pose(evidence, priors, problem.options, problem.scales is not None)
        if is_ours and problem.scales:  # its bounds follow the data
            of_kernel = before.layout.kernel
            other.box[of_kernel] = (problem.box + shift[:, None])[of_kernel]
        if not problem.is_searched:
            return other, Run(theta, other.posterior.value(theta))
        found = maximise(other, theta, f"the power {power:.3g}", spent=run.n_iter)
        return other, replace(found, rivals=run.rivals)
    except (np.linalg.LinAlgError, RefusalError):
        return problem, Run(run.theta)


def _shifted(priors: Priors, shift: Array) -> Priors:
    """Move our own priors, which lie about the data's scales."""
    densities = dict(priors.densities)
    for name, step in zip(priors.names, shift.tolist()):
        if isinstance(own := densities.get(name), StudentT):
            densities[name] = own._replace(centre=own.centre + step)
    return Priors(densities, priors.names)
