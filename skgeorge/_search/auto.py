"""The kernel for `kernel="auto"`, whose every number is in the data's own units."""

import math
from collections.abc import Sequence

import numpy as np

from .._model.observations import Observations, spread_of
from .._model.priors import HeavyTailed
from .._support.arrays import Array
from ..kernels import ConstantKernel, Kernel, Matern52Kernel, WhiteKernel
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


def weak_priors(kernel: Kernel, data: Observations) -> dict[str, HeavyTailed]:
    """Return priors about `auto_kernel`'s start, which fade as the rows grow many.

    With few rows for its columns, the likelihood alone finds lengths that thread them
    all, and takes the noise to zero.
    """
    names, start = kernel.get_parameter_names(), kernel.theta
    n_lengths = len(start) - 2
    centres = start + np.r_[0, [SHIFT] * n_lengths, math.log(NOISE)]
    scales = np.r_[SA, [SL] * n_lengths, SN] * (
        1 + (len(data.Y) / (FADE * n_lengths)) ** 3
    )
    tails = [FA, *[FL] * n_lengths, FN]
    return dict(zip(names, map(HeavyTailed, centres.tolist(), scales.tolist(), tails)))


SHIFT, NOISE, SA, SL, SN, FADE, FA, FL, FN = 0.5, 0.5, 1.25, 1.25, 1.5, 7, 3, 8, 2
