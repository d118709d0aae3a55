"""The likelihood's derivatives, from running the filter's steps in reverse."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._support.arrays import Array
from ..base import Score
from . import information
from .chain import Chain, Chunk, kalman
from .relay import Stage
from .white import Slopes


class _Reversed(NamedTuple):
    """A chunk, with the score's derivatives by its steps and by its noise."""

    chunk: Chunk
    by_steps: Array
    by_noise: Array
    notes: Array | None


def score(
    chain: Chain, n_targets: int, slopes: Slopes, n_parameters: int, curved: bool
) -> Score:
    """Return what `Solver.score` does, given the noise's slopes in time's order."""
    model, (d, k) = chain.model, (chain.model.size, chain.values.shape[1])
    adjoint = np.zeros(chain.state_shape)

    def reverse(chunk: Chunk) -> _Reversed:
        shape = len(chunk.gains), d * d + d + 1 + k * (2 * d + 1)
        notes = np.empty(shape) if curved else None
        by_steps, by_noise = chain.filter.differentiate(
            chunk, n_targets, adjoint, notes
        )
        return _Reversed(chunk, by_steps, by_noise, notes)

    def add_up(done: _Reversed) -> list[float]:
        """Return the value, then its derivatives by each move and each slope."""
        chunk, by_steps, by_noise, _ = done
        squares = np.einsum("ij,ij->i", chunk.residuals, chunk.residuals)
        misfit = (squares / chunk.variances).sum()
        sums = [-0.5 * (misfit + n_targets * chunk.log_determinant())]
        for block, change in model.moves:
            seeds = by_steps[model.entries[block]]
            if change is None:
                sums.append(
                    kalman.contract(seeds, chunk.steps[model.entries[block]])[1]
                )
            else:
                sums.append(sum(kalman.contract(seeds, chunk.changes[block][change])))
        return sums + [(by_noise * _at(s, chunk.rows)).sum() for s in slopes.values()]

    stages = [Stage(reverse, in_order=True), Stage(add_up)]
    if curved and (model.moves or slopes):
        tangents = _Tangents(chain, n_targets, slopes)
        stages.insert(1, Stage(tangents.step_back, in_order=True))
    sums = np.add.reduce(chain.backwards(*stages, differentiate=True))

    powers = np.zeros((len(sums) - 1, n_parameters))
    powers[: len(model.moves), : len(chain.theta)] = model.powers
    for row, parameter in enumerate(slopes, len(model.moves)):
        powers[row, parameter] = 1
    curvature = np.zeros((n_parameters, n_parameters)) if curved else None
    if curved and len(powers):
        curvature = _semidefinite(powers.T @ tangents.average_information() @ powers)
    return Score(float(sums[0]), sums[1:] @ powers, curvature)


def _at(slope: Array | float, rows: slice) -> Array | float:
    return slope[rows] if isinstance(slope, np.ndarray) else slope


class _Tangents:
    """For each target, dK α by each move and each slope, and then the mean's basis.

    `information.pyx` describes the arrays.
    """

    def __init__(self, chain: Chain, n_targets: int, slopes: Slopes) -> None:
        self.chain, self.n_targets, self.slopes = chain, n_targets, slopes
        model, d = chain.model, chain.model.size
        self.n_basis = chain.values.shape[1] - n_targets
        places: list[int] = []
        starts = [0]
        for block, _ in model.moves:
            places += model.coordinates[block]
            starts.append(len(places))
        for _ in range(len(slopes) + self.n_basis):
            places.append(d)
            starts.append(len(places))
        self.starts, self.places = np.array(starts, np.intp), np.array(places, np.intp)
        self.carried = np.zeros((n_targets, len(places)))
        self.rho = np.zeros((n_targets, len(starts) - 1, d))
        self.sums = np.zeros((n_targets, len(starts) - 1, len(places)))

    def step_back(self, done: _Reversed) -> _Reversed:
        chunk, notes, model = done.chunk, done.notes, self.chain.model
        assert notes is not None
        d, (n, width) = model.size, (len(notes), len(self.places))
        shared = notes[:, : d * d + d + 1]
        pushes = np.empty((n, width))
        pushes[:, width - self.n_basis :] = self.chain.values[
            chunk.rows, self.n_targets :
        ]
        for target in range(self.n_targets):
            own, column = notes[:, shared.shape[1] + target * (2 * d + 1) :], 0
            for block, change in model.moves:
                inside = model.coordinates[block]
                columns = slice(column, column := column + len(inside))
                information.push(
                    chunk.steps[model.entries[block]],
                    None if change is None else chunk.changes[block][change],
                    self.chain.amplitudes[block],
                    own[:, inside.start : inside.stop],
                    own[:, d + inside.start : d + inside.stop],
                    self.carried[target, columns],
                    pushes[:, columns],
                )
            for place, slope in enumerate(self.slopes.values(), column):
                np.multiply(own[:, 2 * d], _at(slope, chunk.rows), out=pushes[:, place])
            information.pair(
                chunk,
                model.extents,
                shared,
                self.starts,
                self.places,
                pushes,
                self.rho[target],
                self.sums[target],
            )
        return done

    def average_information(self) -> Array:
        """Return what `base.average_information` does, summed over the targets."""
        sums = np.add.reduceat(self.sums, self.starts[:-1], axis=2)
        sums = (sums + sums.transpose(0, 2, 1)) / 2
        count = sums.shape[1] - self.n_basis
        along = sums[:, count:, :count].reshape(-1, count)
        whole = sums[:, :count, :count].sum(axis=0)
        return (whole - along.T @ along / self.n_targets) / 2


def _semidefinite(matrix: Array) -> Array:
    """Drop the negative part, which rounding leaves where the data say nothing."""
    matrix = (matrix + matrix.T) / 2
    if not lapack.dpotrf(matrix)[1] or not np.isfinite(matrix).all():
        return matrix
    scales = np.sqrt(matrix.diagonal().clip(min=0))
    divisors = np.where(scales > 0, scales, np.inf)
    values, vectors, _ = lapack.dsyev(matrix / divisors / divisors[:, None])
    root = scales[:, None] * vectors * np.sqrt(values.clip(min=0))
    return root @ root.T
