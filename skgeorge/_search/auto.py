"""The kernel for `kernel="auto"`, whose every number is in the data's own units."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._engine.meanings import Role
from .._model.observations import Observations, spread_of
from .._model.priors import HeavyTailed, Priors
from .._support.arrays import Array
from ..kernels import ConstantKernel, Kernel, Matern52Kernel, WhiteKernel
from .optimizer import Run, Search
from .survey import gap_and_span


def auto_kernel(data: Observations) -> Kernel:
    """Return amplitude × ARD Matérn-5/2 + white noise, on the columns that vary."""
    spreads = np.array([spread_of(column) for column in data.X.T])
    varying = np.flatnonzero(spreads)
    axes = varying.tolist() if 0 < len(varying) < len(spreads) else None
    lengths = (
        spreads[varying] * math.sqrt(len(varying)) if len(varying) else spreads + 1
    )
    # Not from the variance, which underflows.
    size = max(map(spread_of, data.Y[data.trusted].T)) or np.abs(data.y).max() or 1.0
    if not 1e-140 < min(*lengths, size) <= max(*lengths, size) < 1e140:
        raise ValueError(
            'kernel="auto" needs the spread of y and of each column of X between '
            "1e-140 and 1e140, so that their squares fit a float. Change their units."
        )
    shortest = (
        1e-3 / len(data.X) * _crowding(data.X, axes or range(len(lengths)), lengths)
    )
    variance = data.unit_variance()
    log_variance = math.log(variance)
    amplitude = ConstantKernel(
        log_variance, log_constant_bounds=(log_variance - 14, log_variance + 14)
    )
    bounds = list(
        zip(((shortest * lengths) ** 2).tolist(), (1e8 * lengths**2).tolist())
    )
    shape = Matern52Kernel(lengths**2, axes=axes, metric_bounds=bounds)
    noise = WhiteKernel(
        variance / 10, noise_level_bounds=(1e-9 * variance, 10 * variance)
    )
    return amplitude * shape + noise


def _crowding(X: Array, columns: Sequence[int], lengths: Array) -> Array:
    """Return the share of each starting length that suits its column's clusters."""
    sample = X[:: len(X) // 20_000 + 1]
    spans = np.array([gap_and_span(sample[:, column])[1] for column in columns])
    shares = spans * math.sqrt(len(columns) / 12) / lengths
    return np.where(spans > 0, np.minimum(shares, 1), 1)


def weak_priors(data: Observations) -> dict[str, HeavyTailed]:
    """Return priors about `auto_kernel`'s start, which fade as the rows grow many.

    With few rows for its columns, the likelihood alone finds lengths that thread them
    all, and takes the noise to zero.
    """
    kernel = auto_kernel(data)
    amplitude, *metrics, noise = kernel.theta.tolist()
    fading = 1 + (data.freedom / (7 * len(metrics))) ** 3
    densities = [
        HeavyTailed(amplitude, 1.25 * fading, 3),
        *(HeavyTailed(metric + 0.5, 1.25 * fading, 8) for metric in metrics),
        HeavyTailed(noise - math.log(2), 1.5 * fading, 2),
    ]
    return dict(zip(kernel.get_parameter_names(), densities))


def unless_exact(search: Search, best: Run) -> tuple[Search, Run]:
    """Drop the weak priors if the data are exact, since they would add noise to them.

    Without priors, a fit to a few noisy rows loses its noise too. But only exact data
    draw it on to the vast amplitude and lengths at which the kernel is a polynomial.
    """
    assert search.ranges is not None
    count = len(search.ranges.program.theta)
    if count < len(best.theta) and search.objective.likelihood.data.white:
        return search, best  # the noise has gone to that model
    noise = search.ranges.shares(best.theta)[count - 1]
    is_weighty = (
        np.abs(search.objective.priors.expand(best.theta).gradient).max() > 0.01
    )
    if noise > 0.03 or not is_weighty or best.problem == "max_iter":
        return search, best
    best.fit = None
    objective = replace(search.objective, priors=Priors({}, []))
    free = replace(search, objective=objective)
    run = free.run(best.theta, "without priors", best.n_iter)
    amplitude, *_, left = search.ranges.shares(run.theta)[:count]
    exact = noise < 1e-4 or (amplitude > 300 and left < 1e-4)
    return (free, run) if exact and run.problem != "max_iter" else (search, best)


def above_rounding(search: Search, run: Run) -> Run:
    """Raise a noise that rounding error exceeds, which would spoil the variances.

    Exact data draw the amplitude up and the noise down, until the matrix just factors.
    """
    assert search.ranges is not None
    ranges = search.ranges
    size = ranges.relative_size(run.theta)  # as a share of the variance of y
    least = 4 * np.finfo(float).eps * math.sqrt(len(ranges.points)) * size
    if ranges.white_variance(run.theta) >= least * ranges.variance:
        return run
    theta = ranges.sized(run.theta, ranges.where(Role.NOISE), least)
    problem = None if run.problem == "singular" else run.problem
    return replace(run, theta=theta, leap=None, fit=None, problem=problem)
