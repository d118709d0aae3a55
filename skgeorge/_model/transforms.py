"""From the units of y to the solvers'."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._support.arrays import Array
from .._support.statistics import std_of

# An error bar this many times the others' marks its row as a bad reading.
_HUGE = 100.0


class Units(NamedTuple):
    """y = shift + scale · Y, for each target."""

    shift: Array
    scale: Array

    @property
    def has_one_scale(self) -> bool:
        return len(self.scale) == 1 or bool((self.scale == self.scale[0]).all())


def choose_units(
    y: Array, yerr: Array | None, normalize: bool, centre: bool, balance: bool
) -> Units:
    """`balance` gives all targets one std.

    Its scales multiply to 1, so that the likelihood is still that of y.
    """
    shift, scale = np.zeros(y.shape[1]), np.ones(y.shape[1])
    if normalize or (balance and y.shape[1] > 1):
        y = y if yerr is None else y[~_switched_off(y, yerr)]
        stds = np.array([std_of(column) for column in y.T])
        if (varying := stds > 0).any():
            logs = np.log(stds[varying])
            scale[varying] = stds[varying] if normalize else np.exp(logs - logs.mean())
        if normalize and centre:
            shift = y.mean(axis=0)
    return Units(shift, scale)


def reliable_rows(y: Array, yerr: Array | None) -> NDArray[np.bool_] | None:
    """Mark the rows that may set a search's scales, or return None if all may."""
    if yerr is None:
        return None
    reliable = ~_switched_off(y, yerr)
    if usual := np.median(yerr):
        reliable &= yerr <= _HUGE * usual
    return None if reliable.all() else reliable


def _switched_off(y: Array, yerr: Array) -> NDArray[np.bool_]:
    """Mark rows whose error bars dwarf the others' std, and explain their own y.

    Errors that merely grow with y switch no row off.
    """
    off = yerr > _HUGE * np.quantile(yerr, 0.1, method="lower")
    if off.any():
        others = y[~off]
        off &= np.abs(y - np.median(others, axis=0)).max(axis=1) < 5 * yerr
        off &= yerr > 10 * max(map(std_of, others.T))
    return off & (off.sum() < len(y) - 1)
