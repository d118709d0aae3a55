"""The likelihood's derivatives, from running the filter's steps in reverse."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._support.arrays import Array
from ..._support.simd import vectorised
from ..base import Score
from .chain import Chain, Chunk, kalman, measure
from .pipeline import Stage
from .white import NoiseJacobian

_information = vectorised(__package__, "information")


class _Reversed(NamedTuple):
    """A chunk, with the score's derivatives by its steps and by its noise."""

    chunk: Chunk
    by_steps: Array
    by_noise: Array
    notes: Array | None  # for `information.pyx`


def score(
    chain: Chain,
    n_targets: int,
    gradients: NoiseJacobian,
    n_parameters: int,
    curved: bool,
) -> Score:
    """Return what `Solver.score` does, given the noise's gradients in time's order."""
    model, (height, d) = chain.model, chain.state_shape
    adjoint = np.zeros(chain.state_shape)
    tangents: Any = _tangents(chain, n_targets, len(gradients)) if curved else None

    def reverse(chunk: Chunk) -> _Reversed:
        shape = len(chunk.gains), d * d + d + 1 + (height - d) * (2 * d + 1)
        notes = np.empty(shape) if tangents else None
        seeds = chain.filter.differentiate(chunk, n_targets, adjoint, notes)
        return _Reversed(chunk, seeds[0], seeds[1], notes)

    def add_curvature(done: _Reversed) -> _Reversed:
        chunk = done.chunk
        direct = np.empty((len(gradients) + height - d - n_targets, len(chunk.gains)))
        for row, rate in enumerate(gradients.values()):
            direct[row] = rate[chunk.rows] if isinstance(rate, np.ndarray) else rate
        direct[len(gradients) :] = chain.values[chunk.rows, n_targets:].T
        changes = [None if i is None else chunk.changes[b][i] for b, i in model.moves]
        tangents.step_back(chunk, changes, done.notes, direct)
        return done

    def add_up(done: _Reversed) -> list[float]:
        """Return the value, then its derivatives by each move and by the noise."""
        chunk, by_steps, by_noise, _ = done
        misfit, log_determinant = measure(chunk)
        sums = [-0.5 * (misfit + n_targets * log_determinant)]
        for block, change in model.moves:
            own = model.entries[block]
            steps = chunk.steps[own] if change is None else chunk.changes[block][change]
            by_A, by_Q = kalman.contract(by_steps[own], steps)
            sums.append(by_Q if change is None else by_A + by_Q)
        for rate in gradients.values():
            if isinstance(rate, np.ndarray):
                sums.append((by_noise * rate[chunk.rows]).sum())
            else:
                sums.append(np.add.reduce(by_noise) * rate)
        return sums

    stages = [Stage(reverse, in_order=True), Stage(add_up)]
    if tangents:
        stages.insert(1, Stage(add_curvature, in_order=True))
    value, *sums = map(sum, zip(*chain.backwards(*stages, differentiate=True)))

    powers = np.zeros((len(sums), n_parameters))
    powers[: len(model.moves), : model.n_theta] = model.powers
    for row, parameter in enumerate(gradients, len(model.moves)):
        powers[row, parameter] = 1
    curvature = np.zeros((n_parameters, n_parameters)) if curved else None
    if tangents:
        curvature = _semidefinite(
            powers.T.dot(tangents.average_information()).dot(powers)
        )
    return Score(value, np.dot(sums, powers), curvature)


def _tangents(chain: Chain, n_targets: int, n_noise: int) -> Any:
    """Return what adds up the average information, or None if nothing moves."""
    model = chain.model
    if not (model.moves or n_noise):
        return None
    firsts, sizes, entries = model.coordinates, model.sizes, model.entries
    moves = [
        (
            firsts[block].start,
            sizes[block],
            entries[block].start,
            chain.amplitudes[block],
        )
        for block, _ in model.moves
    ]
    n_basis = chain.values.shape[1] - n_targets
    return _information.Tangents(model.extents, moves, n_noise, n_basis, n_targets)


def _semidefinite(matrix: Array) -> Array:
    """Drop the negative part, which rounding leaves where the data say nothing."""
    matrix = np.maximum(matrix, matrix.T)  # they differ by rounding
    if not lapack.dpotrf(matrix)[1] or not np.isfinite(matrix).all():
        return matrix
    scales = np.sqrt(matrix.diagonal().clip(min=0))
    divisors = np.where(scales > 0, scales, np.inf)
    values, vectors, _ = lapack.dsyev(matrix / divisors / divisors[:, None])
    root = scales[:, None] * vectors * np.sqrt(values.clip(min=0))
    return root @ root.T
