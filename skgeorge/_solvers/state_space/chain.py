"""The Kalman filter along sorted times, a chunk of steps at a time.

A pass backwards needs the filtered state at every step. We keep only the state at the
start of each chunk and filter that chunk again when its turn comes, so a large state
costs little memory, the work stays in the cache, and Ctrl-C is heard between chunks.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._support.arrays import Array
from ..._support.memory import require_room
from ..._support.simd import vectorised
from ..base import require_definite
from .filter_cache import Pass
from .model import Indices, StateSpaceModel
from .pipeline import UNDER_WAY, Stage, run_pipeline

kalman = vectorised(__package__, "kalman")
measure = vectorised(__package__, "innovations").measure

_MAX_STEPS = 16_000  # in a chunk; with fewer, threads would wait for the GIL
_MAX_NUMBERS = 1 << 17  # in a chunk's trail
_MAX_SHARED = 1 << 22  # in the trail of a chunk of which threads hold several
_MIN_STRETCH, _MAX_STRETCH = 32, 1000  # rows between two checkpoints
_SPARE_ROOTS = 12  # data that the smoother takes in between two QR factorisations
_NOTHING: Any = None

# Until it has freed a larger block, glibc gives each chunk's memory back to the system,
# and getting it again takes as long as the filter does.
np.empty(3 << 20)


class Chunk(NamedTuple):
    """Some steps. `kalman.pyx` describes the arrays."""

    rows: slice
    steps: Array
    changes: list[list[Array]]  # of each block's steps, by its process's `slots`
    variances: Array
    residuals: Array
    gains: Array = _NOTHING  # these two are kept only for a pass backwards
    trail: Array = _NOTHING


class Chain:
    """Data columns at sorted times, where infinite noise marks a time without data.

    `floor` adds to every row's noise, and `earlier` is a pass with the same noise and
    theta. A chain never changes, so threads may share it.
    """

    def __init__(
        self,
        model: StateSpaceModel,
        theta: Array,
        times: Array,
        noise: Array,
        floor: float,
        values: Array,
        earlier: Pass | None = None,
    ) -> None:
        self.model, self.theta, self.times = model, theta, times
        self.noise, self.floor, self.values = noise, floor, values
        self.earlier = earlier
        self.amplitudes = [block.amplitude(theta) for block in model.blocks]
        self.filter = kalman.Filter(model.extents, self.amplitudes)
        self.state_shape = (model.size + values.shape[1], model.size)
        n, numbers = len(times), math.prod(self.state_shape)
        length = min(_MAX_STEPS, max(_MAX_NUMBERS // numbers, math.isqrt(n // 4), 1))
        # Odd, since rows as long as a power of two compete for the same cache lines.
        self.stretch = min(max(_MIN_STRETCH, 4 * numbers) | 1, _MAX_STRETCH, length)
        self.length = length = length - length % self.stretch
        if earlier and earlier.length <= 2 * length:
            self.length = length = earlier.length
        self.spans = [slice(i, min(i + length, n)) for i in range(0, n, length)]
        self.threaded = length * numbers <= _MAX_SHARED
        if n * numbers > _MAX_NUMBERS:
            self.reserve(len(self.spans))

    def reserve(self, states: int) -> None:
        """Require room for so many states, beside the chunks that are under way."""
        rows = min(self.length * (UNDER_WAY if self.threaded else 1), len(self.times))
        require_room(
            states + 4 * rows,
            math.prod(self.state_shape),
            "The state-space solver",
            "Use a kernel with fewer factors, or fewer targets.",
        )

    def mirrored(self) -> "Chain":
        """Return the same problem with time running backwards."""
        times, noise, values = -self.times[::-1], self.noise[::-1], self.values[::-1]
        model = self.model.mirrored()
        return Chain(model, self.theta, times, noise, self.floor, values)

    def forwards(self, stage: Stage, states: Array | None = None) -> list[Any]:
        """Return what a stage makes of each filtered chunk.

        `states` receives the state at the start of each.
        """
        return self._forwards(self.spans, states, stage)[0]

    def _forwards(
        self, spans: list[slice], states: Array | None, *stages: Stage
    ) -> tuple[list[Any], Array]:
        state = np.zeros((1, *self.state_shape))

        def advance(chunk: Chunk) -> Chunk | None:
            if states is not None:
                states[chunk.rows.start // self.length] = state
            self.advance(chunk, state)
            return chunk if stages else None

        first = Stage(self._chunk), Stage(advance, in_order=True)
        return run_pipeline(spans, first + stages, self.threaded), state

    def room_for_states(self) -> Array:
        return np.zeros((len(self.spans), 1, *self.state_shape))

    def backwards(
        self, *stages: Stage, differentiate: bool = False, until: int = 0
    ) -> list[Any]:
        """Pass the chunks through stages, from the last to the one with row `until`."""
        states = None
        if self.earlier and self.earlier.length == self.length:
            states = self.earlier.states_for(self.values)
        if states is None:
            states = self.room_for_states()
            if len(states) > 1:
                states[-1] = self._forwards(self.spans[:-1], states)[1]

        def refilter(rows: slice) -> Chunk:
            chunk = self.with_trail(self._chunk(rows, differentiate))
            return self.advance(chunk, states[rows.start // self.length])

        spans = self.spans[until // self.length :][::-1]
        return run_pipeline(spans, [Stage(refilter), *stages], self.threaded)

    def _chunk(self, rows: slice, differentiate: bool = False) -> Chunk:
        if rows.start:
            ends = self.times[rows.start - 1 : rows.stop]
        else:
            ends = np.concatenate([self.times[:1], self.times[rows]])
        steps, changes = self.model.steps(
            self.theta, ends, not rows.start, differentiate
        )
        residuals = np.array(self.values[rows], dtype=float, order="C")
        return Chunk(rows, steps, changes, self.noise[rows] + self.floor, residuals)

    def with_trail(self, chunk: Chunk) -> Chunk:
        n, shape = len(chunk.variances), self.state_shape
        return Chunk(*chunk[:5], np.empty((n, shape[1])), np.empty((n + 1, *shape)))

    def advance(
        self, chunk: Chunk, states: Array, spans: Indices | None = None
    ) -> Chunk:
        require_definite(self.filter.advance(chunk, states, spans))
        return chunk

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

    def __init__(self, chain: Chain, with_variance: bool, linked: bool = False) -> None:
        d, k = chain.model.size, chain.values.shape[1]
        self.filter, self.linked = chain.filter, linked
        width = k + d * linked
        if with_variance:  # whole vector registers cost the least
            width = 8 * math.ceil((width + d + _SPARE_ROOTS) / 8)
        self.later = np.zeros((d, width))

    def read(
        self, chunk: Chunk, rows: Indices, probes: Array, *marking: Any
    ) -> tuple[Array, Array]:
        """Step back over a chunk. For each row's probes p, return p'r and p'N p[0].

        If `linked`, p'r is followed by p'Φ, where Φ takes r from the next row read to
        this one. `marking` holds the last arguments of `Filter.smooth`.
        """
        probes = np.ascontiguousarray(probes)
        return self.filter.smooth(
            chunk, self.later, self.linked, rows, probes, *marking
        )
