"""Spare a pass over the rows, when data are mixtures of columns just filtered.

A mean's coefficients come from whitening its basis beside the targets, and then the
residuals are scored or solved. The filter's means are linear in the data, so those of
the first pass give the states from which the pass backwards starts each chunk.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._support.arrays import Array
from ..._support.threads import map_ranges
from ..base import product

_SAMPLE = 512  # rows from which the mixture is found; it is then checked on all
_CHECKED_AT_ONCE = 1 << 15  # numbers
_ROUNDING = 64 * np.finfo(float).eps


class Pass(NamedTuple):
    """Columns that were filtered, and the state at the start of each chunk."""

    values: Array
    length: int  # of a chunk
    states: Array

    def states_for(self, values: Array) -> Array | None:
        """Return the states for other values, if those mix ours but for rounding."""
        (n, k), d = self.values.shape, self.states.shape[-1]
        rows = slice(None, None, n // _SAMPLE + 1)
        known, wanted = self.values[rows], values[rows]
        sizes = np.abs(known).max(axis=0)
        if not (
            values.size and sizes.all() and np.isfinite([*sizes, wanted.sum()]).all()
        ):
            return None
        known, mixture = known / sizes, np.zeros((k, values.shape[1]))
        for _ in range(2):  # the second removes the rounding of the first
            mixture += linalg.lstsq(known, wanted - product(known, mixture))[0]
        allowed = _ROUNDING * product(np.abs(known), np.abs(mixture)).mean(axis=0)
        mixture /= sizes[:, None]

        def holds(start: int, stop: int) -> bool:
            errors = product(self.values[start:stop], mixture)
            errors -= values[start:stop]
            return bool((np.abs(errors, out=errors).max(axis=0) <= allowed).all())

        if not all(map_ranges(holds, n, _CHECKED_AT_ONCE // k + 1)):
            return None
        means = np.einsum("...kd,kj->...jd", self.states[..., d:, :], mixture)
        return np.concatenate([self.states[..., :d, :], means], axis=-2)
