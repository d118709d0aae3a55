"""The kernel for `kernel="auto"`, whose every number is in the data's own units."""

import math
from collections.abc import Sequence

import numpy as np

from .._model.likelihood import Likelihood
from .._model.observations import Observations, spread_of
from .._solvers.base import Solver
from .._support.arrays import Array
from ..kernels import ConstantKernel, Kernel, Matern52Kernel, WhiteKernel
from .ranges import gap_and_span


def auto_kernel(data: Observations) -> Kernel:
    """Return amplitude × ARD Matérn-5/2 + white noise, on the columns that vary."""
    variance = data.unit_variance()
    spreads = np.array([spread_of(column) for column in data.X.T])
    varying = np.flatnonzero(spreads)
    axes = varying.tolist() if 0 < len(varying) < len(spreads) else None
    lengths = (
        spreads[varying] * math.sqrt(len(varying)) if len(varying) else spreads + 1
    )
    if (
        not 1e-140
        < min(*lengths, variance**0.5)
        <= max(*lengths, variance**0.5)
        < 1e140
    ):
        raise ValueError(
            'kernel="auto" needs the spread of y and of each column of X between '
            "1e-140 and 1e140, so that their squares fit a float. Change their units."
        )
    shortest = (
        1e-3 / len(data.X) * _crowding(data.X, axes or range(len(lengths)), lengths)
    )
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


def best_start(data: Observations, solver: Solver) -> Array:
    """Try all of `auto_kernel`'s lengths at a few scales, down to the rows' spacing.

    A search that starts too smooth takes fine structure for noise, and stays there; one
    that starts too rough takes noise for structure.
    """
    theta = solver.program.theta
    n_lengths = len(theta) - 2
    finest = min(3 - 2 * math.log(len(data.X)) / n_lengths, 0)
    steps = np.linspace(2, finest, min(math.ceil(2 - finest / 2), 9))
    # Lengths beyond the data's extent need a larger amplitude to vary as much.
    starts = [theta + np.r_[max(step, 0), [step] * n_lengths, 0] for step in steps]
    columns = next(node.columns for node in solver.program.code.nodes if node.columns)
    crowding = _crowding(data.X, columns, np.exp(theta[1:-1] / 2))
    if crowding.min() < 0.3:
        starts += [start + np.r_[0, 2 * np.log(crowding), 0] for start in starts]
    return max(starts, key=lambda start: Likelihood(data, solver).value(start))
