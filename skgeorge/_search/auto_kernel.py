"""`kernel="auto"`: a kernel, its priors and its start, all in the data's own units."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._engine import tree
from .._engine.meanings import Role
from .._engine.parameters import Parameter
from .._model.data import Data
from .._model.priors import Priors, StudentT
from .._support.arrays import Array
from .._support.statistics import spacing_of, std_of
from ..kernels import (
    CategoricalKernel,
    ConstantKernel,
    Kernel,
    Matern52Kernel,
    WhiteKernel,
)
from .optimize.local import ROUGH, maximise
from .problem import Problem, Run
from .structure.candidate import Structure

# The bounds, which only keep the search in order, and the starts
_LOG_AMPLITUDES = 14.0  # either way from the variance of y
_SHORTEST, _LONGEST = 1e-3, 1e4  # in spacings, and in starting lengths
_NOISE, _NOISES = 0.1, (1e-9, 10.0)  # shares of the variance of y
_CATEGORIES = 1e-2, 1e8  # their metric, from unrelated levels to equal ones
_SAMPLE = 20_000  # rows that show a column's clusters
# Shares of the variance of y: a noise that may be the priors' alone, one that is none,
# and an amplitude at which the kernel is a polynomial.
_QUIET, _EXACT, _VAST = 0.03, 1e-4, 300.0
_FELT = 0.01  # a prior's gradient


class _WeakPriors(NamedTuple):
    """They are heuristic. Each is a shift from the start, a scale and the freedom."""

    amplitude: tuple[float, float, float]
    metric: tuple[float, float, float]
    enough_rows: float  # for each column, from which they widen
    category: tuple[float, float, float] = 0.5, 0.75, 8
    noise: tuple[float, float, float] = -math.log(2), 1.5, 2


_FOR_NUMBERS = _WeakPriors((0, 1.25, 3), (0.5, 1.25, 8), 7)
# Tables with categories are mostly observed, not designed: noisy, and nearly linear.
_WITH_CATEGORIES = _WeakPriors((1, 1.25, 3), (3, 0.75, 8), 50)


def auto_kernel(data: Data) -> Kernel:
    """Return amplitude × ARD Matérn-5/2 × categorical + white noise."""
    return auto_structure(data).kernel()


def auto_structure(data: Data) -> Structure:
    """Its factors read the columns that vary."""
    X, variance = data.X, data.unit_variance
    stds = {j: std_of(X[:, j]) for j in data.numeric_columns}
    varying = [j for j, std in stds.items() if std]
    counts = {j: len(np.unique(X[:, j])) for j in data.levels}
    # Levels that never repeat would only be a second white noise.
    labels = [j for j, count in counts.items() if 1 < count < len(X)]
    root = math.sqrt(len(varying) + len(labels))
    lengths = {j: stds[j] * root for j in varying}
    if not (varying or labels):  # the kernel has to read something
        lengths, labels = dict.fromkeys(stds, 1.0), [] if stds else list(counts)
    # Not from the variance, which underflows.
    size = max(map(std_of, data.Y[data.reliable].T)) or np.abs(data.y).max() or 1.0
    if not 1e-140 < min(sizes := [*lengths.values(), size]) <= max(sizes) < 1e140:
        raise ValueError(
            'kernel="auto" needs the spread of y and of each column of X between '
            "1e-140 and 1e140, so that their squares fit a float. Change their units."
        )
    log = math.log(variance)
    amplitudes = log - _LOG_AMPLITUDES, log + _LOG_AMPLITUDES
    term: Kernel = ConstantKernel(log, log_constant_bounds=amplitudes)
    if lengths:
        term = term * _matern(X, lengths)
    factor = None
    if labels:
        metric = np.full(len(labels), max(root, 1.0) ** 2)
        factor = CategoricalKernel(metric, axes=labels, metric_bounds=_CATEGORIES)
    noises = _NOISES[0] * variance, _NOISES[1] * variance
    noise = WhiteKernel(_NOISE * variance, noise_level_bounds=noises)
    return Structure((term,), noise, factor)


def _matern(X: Array, lengths: dict[int, float]) -> Kernel:
    bounds = []
    for j, length in lengths.items():
        # Clusters need shorter lengths than their column's std suggests.
        span = spacing_of(X[:: len(X) // _SAMPLE + 1, j]).span
        local = min(length, span * (len(lengths) / 12) ** 0.5 or length)
        bounds.append(((_SHORTEST * local / len(X)) ** 2, (_LONGEST * length) ** 2))
    axes = list(lengths) if len(lengths) < X.shape[1] else None
    metric = np.square(list(lengths.values()))
    return Matern52Kernel(metric, axes=axes, metric_bounds=bounds)


def weak_priors(free: list[Parameter], data: Data) -> dict[str, StudentT]:
    """Return priors about `auto_kernel`'s start, which fade as the rows grow many.

    With few rows for its columns, the likelihood alone finds lengths that interpolate
    them all, and takes the noise to zero.
    """
    labels = [p.owner._reads_labels for p in free[1:-1]]
    priors = _WITH_CATEGORIES if any(labels) else _FOR_NUMBERS
    fading = 1 + (data.freedom / (priors.enough_rows * len(labels))) ** 3
    metrics = (priors.category if is_label else priors.metric for is_label in labels)
    shapes = priors.amplitude, *metrics, priors.noise
    return {
        p.name: StudentT(p.value + shift, scale * fading, freedom)
        for p, (shift, scale, freedom) in zip(free, shapes)
    }


def move_within(free: list[Parameter], densities: Mapping[str, Any]) -> None:
    """Move our start, which the user cannot, to where the user's priors allow."""
    given = {p.name: densities[p.name] for p in free if p.name in densities}
    box, theta = np.array([p.bounds for p in free]), np.array([p.value for p in free])
    low, high = Priors(given, [p.name for p in free]).narrowed(box).T
    margin = ((high - low) / 2).clip(max=1)
    moved = theta.clip(low + margin, high - margin).clip(*box.T)
    theta = np.where((low < theta) & (theta < high), theta, moved)
    for parameter, value in zip(free, theta.tolist()):
        parameter.value = value
    tree.assign(free, theta)


def unless_exact(problem: Problem, best: Run) -> tuple[Problem, Run]:
    """Drop the weak priors if the data are exact, since they would add noise to them.

    Without priors, a fit to a few noisy rows loses its noise too. But only exact data
    draw it on to the vast amplitude and lengths at which the kernel is a polynomial.
    """
    scales, evidence = problem.scaled, problem.evidence
    if evidence.data.noise.function and not evidence.layout.is_kernel_only:
        return problem, best  # the noise has gone to that model
    if (noise := scales.noise_share(best.theta)) > _QUIET or best.failure == "max_iter":
        return problem, best
    if np.abs(problem.posterior.priors.score(best.theta).gradient).max() <= _FELT:
        return problem, best
    best.make_room()
    free, stage = problem.with_parts(evidence, Priors({}, [])), "without priors"
    run = maximise(free, best.theta, stage, spent=best.n_iter, tolerance=ROUGH)
    is_vast = scales.share(0, run.theta) > _VAST
    is_exact = noise < _EXACT or (is_vast and scales.noise_share(run.theta) < _EXACT)
    if is_exact and run.failure != "max_iter":
        run = maximise(free, run.theta, stage, spent=run.n_iter)
    return (free, run) if is_exact and run.failure != "max_iter" else (problem, best)


def above_rounding(problem: Problem, run: Run) -> Run:
    """Raise a noise that rounding error exceeds, which would spoil the variances.

    Exact data draw the amplitude up and the noise down, until K only just factors.
    """
    scales, n = problem.scaled, len(problem.evidence.data.Y)
    least = 4 * np.finfo(float).eps * math.sqrt(n) * scales.relative_size(run.theta)
    if scales.noise_share(run.theta) >= least:
        return run
    theta = scales.sized(run.theta, scales.where(Role.NOISE), least)
    failure = None if run.failure == "singular" else run.failure
    return replace(run, theta=theta, last_step=None, fitted=None, failure=failure)
