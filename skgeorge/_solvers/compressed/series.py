"""Sorted points, and how closely the kernel's entries between them are known."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._engine.meanings import Role
from ..._engine.points import Points
from ..._engine.program import Program
from ..._support.arrays import Array

Rows: TypeAlias = NDArray[np.intp]

ULPS = 3.0  # roundings of an entry that the compression may lose
EPSILON = float(np.finfo(float).eps)
_SLACK = 8.0  # times as much for a derivative, whose last digits cost the most rank
_DISTANT = 16  # rows apart
_DIFFERENCE = np.array([1, -4, 6, -4, 1]) / 70**0.5  # keeps only the std of rounding


@dataclass(frozen=True)
class Series:
    """Points in the order of their times.

    `weights` are one over each row's prior std, so weighted entries are correlations.
    `emphases` replace them for a sample's columns, and leave out a row's own excess of
    noise, because a noisy column tells as much of the kernel as a quiet one.
    """

    points: Points
    times: Array
    weights: Array
    emphases: Array

    def join(self, other: "Series") -> tuple["Series", Rows]:
        """Return both series in one, and its rows' places in one after the other."""
        times = np.concatenate([self.times, other.times])
        order = np.argsort(times, kind="stable")
        weights = np.concatenate([self.weights, other.weights])[order]
        emphases = np.concatenate([self.emphases, other.emphases])[order]
        points = self.points.join(other.points)[order]
        return Series(points, times[order], weights, emphases), order

    def __getitem__(self, rows: Rows) -> Points:
        table = self.points.table.take(rows, axis=1)
        return Points(table[: self.points.X.shape[1]].T, table)

    def echoes(self, program: Program, count: int) -> Rows:
        """Return some rows that a period brings close to distant ones.

        If such pairs are few, no sample finds them. The closest are among the result.
        """
        phases = [
            self.points.table[column] / slot.at(program.theta) % 1
            for node in program.code.nodes
            if (slot := node.slot(Role.PERIOD))
            for column in node.reads
        ]
        found = [np.empty(0, np.intp)]
        for values in phases:
            order = np.argsort(values, kind="stable")
            pairs = np.flatnonzero(np.abs(np.diff(order)) > _DISTANT)
            pairs = pairs[np.argsort(np.diff(values[order])[pairs])]
            if len(pairs):
                ranks = (len(pairs) ** np.linspace(0, 1, count)).astype(np.intp) - 1
                found.append(order[pairs[ranks] + np.arange(count) % 2])
        return np.unique(np.concatenate(found))

    def tolerances(self, program: Program, with_gradient: bool = False) -> Array:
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
        if with_gradient:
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
