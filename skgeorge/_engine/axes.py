"""The columns that a kernel's `axes` choose."""

from typing import Any

import numpy as np

from .._support.arrays import is_whole


def check_axes(axes: Any, ndim: Any) -> tuple[int, ...] | None:
    """Return the columns that `axes` and `ndim` choose, or None for any and all."""
    if ndim is not None and not (is_whole(ndim) and ndim > 0):
        raise ValueError(f"ndim must be None or a positive integer, not {ndim!r}.")
    if axes is None:
        return None if ndim is None else tuple(range(ndim))
    chosen = list(axes) if np.iterable(axes) else [axes]
    if not chosen or not all(map(is_whole, chosen)):
        raise ValueError(
            f"axes must be a column number or a list of them, not {axes!r}."
        )
    if len(set(chosen)) < len(chosen):
        raise ValueError(f"axes={axes!r} has a repeated axis. Name each column once.")
    if min(chosen) < 0 or (ndim is not None and max(chosen) >= ndim):
        last = "the last column" if ndim is None else f"ndim - 1 = {ndim - 1}"
        raise ValueError(f"axes={axes!r} is out of range. Count from 0 to {last}.")
    return tuple(map(int, chosen))
