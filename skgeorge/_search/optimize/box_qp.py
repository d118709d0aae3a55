"""The top of a concave quadratic within a box."""

import numpy as np
from scipy.linalg import lapack

from ..._support.arrays import Array


def box_maximum(gradient: Array, curvature: Array, low: Array, high: Array) -> Array:
    """Return the s between `low` and `high` that maximises gᵀs − ½ sᵀBs.

    B is positive definite, and the box holds zero. This is the active-set method: go
    towards the top over the free entries, hold the first that meets a bound, and at the
    top release the one that gains most by moving inwards.
    """
    step = np.zeros(len(gradient))
    residual, sizes = gradient, np.sqrt(curvature.diagonal())
    free = np.where(residual > 0, high, low) != 0
    for _ in range(5 * len(step) + 5):
        move = np.zeros(len(step))
        if free.any():
            _, move[free], failed = lapack.dposv(
                curvature[free][:, free], residual[free]
            )
            if failed:
                break
        target = step + move
        if (outside := (target < low) | (target > high)).any():
            bound = np.where(move > 0, high, low)
            shares = (bound - step)[outside] / move[outside]
            first = np.flatnonzero(outside)[shares.argmin()]
            step = (step + shares.min() * move).clip(low, high)
            step[first], free[first] = bound[first], False
            residual = gradient - curvature @ step
            continue
        step = target
        if free.all():
            break
        residual = gradient - curvature @ step
        inwards = (
            np.abs(residual)
            / sizes
            * (~free & (np.where(residual > 0, high, low) != step))
        )
        if inwards.max() < 1e-9:
            break
        free[inwards.argmax()] = True
    return step
