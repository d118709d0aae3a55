"""Sorted points, and how closely the kernel's entries between them are known."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._engine.points import Points
from ..._engine.program import Program
from ..._support.arrays import Array
from .axis import signal_columns

Rows: TypeAlias = NDArray[np.intp]

ULPS = 3.0  # roundings of an entry that the compression may lose
EPSILON = float(np.finfo(float).eps)
_SLACK = 8.0  # times as much for a derivative, whose last digits cost the most rank
_RARE = 0.1  # a share of the rows that a sample could miss
_DIFFERENCE = np.array([1, -4, 6, -4, 1]) / 70**0.5  # keeps only the std of rounding


@dataclass(frozen=True)
class Series:
    """Points in the order of their times.

    `weights` are one over each row's prior std, so weighted entries are correlations.
    """

    points: Points
    times: Array
    weights: Array

    def __getitem__(self, rows: Rows) -> Points:
        table = self.points.table.take(rows, axis=1)
        return Points(table[: self.points.X.shape[1]].T, table)

    def unusual_rows(self, program: Program) -> list[Rows]:
        """Return the rows where a user's function has a rare value, as on holidays."""
        code, found = program.code, []
        for column in sorted(signal_columns(code) - set(range(code.n_inputs or 0))):
            values = self.points.table[column]
            if not (span := np.ptp(values)):
                continue
            bins = ((values - values.min()) / span * 15).round().astype(np.intp)
            rare = np.bincount(bins) < _RARE * len(bins)
            for rows in (rare[bins] & (bins < 8), rare[bins] & (bins >= 8)):
                found += [np.flatnonzero(rows)] * bool(rows.any())
        return found

    def tolerances(self, program: Program, with_slopes: bool = False) -> Array:
        """Return the rounding error of a weighted entry, then of its derivatives.

        It is measured, as a phase over many cycles or a user's formula may lose more
        than the last digit. Points move by a few units of their last place, and a
        high difference cancels all but the rounding (Moré and Wild 2011).
        """
        n, rng = len(self.times), np.random.default_rng(0)
        left = np.linspace(0, n - 1, 5).astype(np.intp)
        offsets = n ** rng.random((5, 24)) * rng.choice([-1, 1], (5, 24))
        right = (left[:, None] + offsets.astype(np.intp)) % n
        table = self.points.table
        gaps = np.abs(table[:, right] - table[:, left, None])
        unit = np.maximum(np.spacing(np.abs(table[:, right])), np.spacing(gaps) / 1024)
        steps = unit * np.ceil(61.803 * np.spacing(gaps) / unit)
        inwards = np.copysign(steps, -table[:, right])  # so that every sum is exact
        moved = table[:, right, None] + inwards[..., None] * np.arange(5)
        moved = moved.reshape(len(table), -1)
        pair = self.points[left], Points(moved[: program.code.n_inputs].T, moved)
        if with_slopes:
            values = np.dstack(program.jacobian(*pair))
        else:
            values = program.matrix(*pair)
        values = np.einsum("iijsp->ijps", values.reshape(5, 5, 24, 5, -1))
        weights = self.weights[left, None] * self.weights[right]
        # A rough kernel is not smooth on the scale of the steps at tied points.
        weights *= ((gaps == 0) | (gaps > 1e4 * steps)).all(axis=0) & gaps.any(axis=0)
        errors = np.abs((values - values[..., :1]) @ _DIFFERENCE) * weights[..., None]
        if not np.isfinite(errors).all():
            raise np.linalg.LinAlgError("The covariance matrix is not finite.")
        tolerances = np.maximum(errors.max(axis=(0, 1)), ULPS * EPSILON)
        tolerances[1:] = np.maximum(tolerances[1:], _SLACK * tolerances[0])
        return tolerances
