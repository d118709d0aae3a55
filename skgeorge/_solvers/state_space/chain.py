"""The Kalman filter along sorted times, a chunk of steps at a time.

A pass backwards needs the filtered state at every step. We keep only the state at the
start of each chunk and filter that chunk again when its turn comes, so a large state
costs little memory, the work stays in the cache, and Ctrl-C is heard between chunks.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._support.arrays import Array
from ..._support.memory import require_room
from ..._support.simd import vectorised
from .model import Model
from .processes import Derivatives

_kalman = vectorised(__package__, "kalman")

_MAX_STEPS = 4008  # in a chunk; rows of 4,096 would compete for the same cache lines
_MAX_NUMBERS = 1 << 18  # in a chunk's trail
_SPARE_ROOTS = 12  # data that the smoother takes in between two QR factorisations


class Chunk(NamedTuple):
    """Some filtered steps. `kalman.pyx` describes the arrays."""

    rows: slice
    steps: Array
    derivatives: list[Derivatives]  # for each block
    variances: Array
    residuals: Array
    gains: Array | None = None
    trail: Array | None = None

    def log_determinant(self) -> float:
        return float(np.log(self.variances).sum())


class Chain:
    """Data columns at sorted times, where infinite noise marks a time without data."""

    def __init__(
        self, model: Model, theta: Array, times: Array, noise: Array, values: Array
    ) -> None:
        self.model, self.theta = model, theta
        self.times, self.noise, self.values = times, noise, values
        self.amplitudes = [block.amplitude(theta) for block in model.blocks]
        self.filter = _kalman.Filter(model.sizes, self.amplitudes)
        self.state_shape = (model.size + values.shape[1], model.size)
        n, numbers = len(times), math.prod(self.state_shape)
        length = min(_MAX_STEPS, max(_MAX_NUMBERS // numbers, math.isqrt(n // 4), 1))
        self.spans = [slice(i, min(i + length, n)) for i in range(0, n, length)]
        require_room(
            len(self.spans) + 4 * min(length, n),
            numbers,
            "The state-space solver",
            "Use a kernel with fewer factors, or fewer targets.",
        )

    def mirrored(self) -> "Chain":
        """Return the same problem with time running backwards."""
        times, noise, values = -self.times[::-1], self.noise[::-1], self.values[::-1]
        return Chain(self.model.mirrored(), self.theta, times, noise, values)

    def forwards(self) -> Iterator[Chunk]:
        state = np.zeros(self.state_shape)
        return (self._filter(self._chunk(rows), state) for rows in self.spans)

    def backwards(self, differentiate: bool = False) -> Iterator[Chunk]:
        """Yield the chunks from last to first, with their gains and trails."""
        states = [np.zeros(self.state_shape)]
        for rows in self.spans[:-1]:
            states.append(states[-1].copy())
            self._filter(self._chunk(rows), states[-1])
        for rows in reversed(self.spans):
            n = rows.stop - rows.start
            chunk = self._chunk(rows, differentiate)._replace(
                gains=np.empty((n, self.model.size)),
                trail=np.empty((n + 1, *self.state_shape)),
            )
            yield self._filter(chunk, states.pop())

    def _chunk(self, rows: slice, differentiate: bool = False) -> Chunk:
        times, n = self.times[rows], rows.stop - rows.start
        if rows.start:
            ends = self.times[rows.start - 1 : rows.stop]
        else:
            ends = np.concatenate([times[:1], times])
        steps = np.empty((self.model.entries[-1].stop, 2, n))
        derivatives = []
        for (process, _, _), entries in zip(self.model.blocks, self.model.entries):
            own = steps[entries].reshape(process.size, process.size, 2, n)
            derivatives.append(process.fill(self.theta, ends, own, differentiate))
            if not rows.start:  # the first step draws the state from its prior
                own[:, :, 0, 0], own[:, :, 1, :1] = 0, process.prior(times[:1])
        variances = self.noise[rows] + self.model.white(self.theta, times)
        residuals = np.array(self.values[rows], dtype=float, order="C")
        return Chunk(rows, steps, derivatives, variances, residuals)

    def _filter(self, chunk: Chunk, state: Array) -> Chunk:
        if not self.filter.advance(chunk, state):
            raise np.linalg.LinAlgError(
                "The covariance matrix is not positive definite."
            )
        return chunk

    def score(self, weight: float) -> tuple[float, Array]:
        """Return what `Solver.score` does, by running the filter's steps in reverse."""
        model, theta = self.model, self.theta
        value, by_logs = 0.0, []
        adjoint = np.zeros(self.state_shape)
        gradient = np.zeros(len(theta))
        for chunk in self.backwards(differentiate=True):
            misfit = (chunk.residuals**2 / chunk.variances[:, None]).sum()
            value -= 0.5 * (misfit + weight * chunk.log_determinant())
            by_steps, by_noise = self.filter.differentiate(chunk, weight, adjoint)
            for block, entries, derivatives in zip(
                model.blocks, model.entries, chunk.derivatives
            ):
                seeds = by_steps[entries]
                by_amplitude = _kalman.contract(seeds, chunk.steps[entries])[1]
                by_logs += [(slot, by_amplitude) for slot in block.scales]
                by_logs += [
                    (slot, sum(_kalman.contract(seeds, change.reshape(seeds.shape))))
                    for slot, change in derivatives
                ]
            for part in model.whites:
                shape = part.process.prior(self.times[chunk.rows])[0, 0]
                by_amplitude = part.amplitude(theta) * (by_noise * shape).sum()
                by_logs += [(slot, by_amplitude) for slot in part.scales]
        for slot, by_log in by_logs:
            if slot.target >= 0:
                gradient[slot.target] += slot.power * by_log
        return value, gradient

    def simulate(self, rng: np.random.RandomState) -> Iterator[tuple[slice, Array]]:
        """Yield the data plus draws from the prior, without any noise."""
        state = np.zeros((self.model.size, self.values.shape[1]))
        for rows in self.spans:
            chunk = self._chunk(rows)
            normal = rng.standard_normal((len(chunk.residuals), *state.shape))
            self.filter.simulate(chunk, state, normal)
            yield rows, chunk.residuals


class Smoother:
    """What later data say of a state, as r and N.

    With the filter's m and P, its mean is m + P r and its covariance P − P N P.
    """

    def __init__(self, chain: Chain, spread: bool, linked: bool = False) -> None:
        d, k = chain.model.size, chain.values.shape[1]
        self.filter, self.linked = chain.filter, linked
        width = k + d * linked
        if spread:  # whole vector registers cost the least
            width = 8 * math.ceil((width + d + _SPARE_ROOTS) / 8)
        self.later = np.zeros((d, width))

    def read(
        self, chunk: Chunk, rows: NDArray[np.intp], probes: Array
    ) -> tuple[Array, Array]:
        """Step back over a chunk. For each row's probes p, return p'r and p'N p[0].

        If `linked`, p'r is followed by p'Φ, where Φ takes r from the next row read to
        this one.
        """
        probes = np.ascontiguousarray(probes)
        return self.filter.smooth(chunk, self.later, self.linked, rows, probes)
