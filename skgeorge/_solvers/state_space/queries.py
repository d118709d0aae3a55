"""Predictions: query times join the data's in one chain, which is then smoothed."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._support.arrays import Array
from ..._support.memory import require_room
from .chain import Chain, Chunk, Smoother


class Merged(NamedTuple):
    """A chain through the training and query times together."""

    chain: Chain
    order: NDArray[np.intp]  # sorts the query
    places: NDArray[np.intp]  # of the sorted query in the chain

    def stops(self) -> Iterator["_Stop"]:
        """Yield the chunks backwards, as far as the first that holds a query."""
        for chunk in self.chain.backwards():
            assert chunk.trail is not None
            first, last = self.places.searchsorted([chunk.rows.start, chunk.rows.stop])
            rows = self.places[first:last] - chunk.rows.start
            states, d = chunk.trail[rows + 1], self.chain.model.size
            yield _Stop(
                chunk, rows, self.order[first:last], states[:, :d], states[:, d:]
            )
            if first == 0:
                return


class _Stop(NamedTuple):
    """The query points in one chunk, with the filter's state at each."""

    chunk: Chunk
    rows: NDArray[np.intp]  # in the chunk
    points: NDArray[np.intp]  # in the query
    covariances: Array  # (m, d, d)
    means: Array  # (m, k, d)


def merge(
    data: Chain, times: Array, side: Literal["left", "right"] = "right"
) -> Merged:
    """`side` puts a query before or after the data at its own time."""
    order = np.argsort(times, kind="stable")
    times = times[order]
    places = data.times.searchsorted(times, side) + np.arange(len(times))
    known = np.ones(len(data.times) + len(times), dtype=bool)
    known[places] = False

    def weave(at_data: Array, at_query: Array | float) -> Array:
        woven = np.empty((len(known), *at_data.shape[1:]))
        woven[known], woven[places] = at_data, at_query
        return woven

    chain = Chain(
        data.model,
        data.theta,
        weave(data.times, times),
        weave(data.noise, np.inf),
        weave(data.values, 0.0),
    )
    return Merged(chain, order, places)


def mean_and_variance(
    data: Chain, times: Array, h: Array, spread: bool
) -> tuple[Array, Array]:
    merged = merge(data, times)
    smoother, m = Smoother(merged.chain, spread), len(merged.order)
    mean, variance = np.empty((m, merged.chain.values.shape[1])), np.empty(m)
    for chunk, rows, points, covariances, means in merged.stops():
        cross = np.einsum("mij,j->mi", covariances, h)
        linear, quadratic = smoother.read(chunk, rows, cross[:, None])
        mean[points] = np.einsum("mkj,j->mk", means, h) + linear[:, 0]
        variance[points] = np.einsum("mi,i->m", cross, h) - quadratic[:, 0]
    return mean, variance


def mean_and_covariance(data: Chain, times: Array, h: Array) -> tuple[Array, Array]:
    """For i before j, the covariance is (P_i h)' Φ_i ⋯ Φ_(j−1) (h − N_j P_j h)."""
    m, d, k = len(times), len(h), data.values.shape[1]
    require_room(m, m, "The covariance", "Ask for the std instead.")
    merged = merge(data, times)
    smoother = Smoother(merged.chain, spread=True, linked=True)
    mean, covariance = np.empty((m, k)), np.empty((m, m))
    reach, i = np.empty((m, d)), m  # row j is all of that product but its first factor
    for chunk, rows, points, covariances, means in merged.stops():
        cross = np.einsum("mij,j->mi", covariances, h)
        axes = np.broadcast_to(np.eye(d), covariances.shape)
        probes = np.concatenate([cross[:, None], axes], axis=1)
        linear, quadratic = smoother.read(chunk, rows, probes)
        mean[points] = np.einsum("mkj,j->mk", means, h) + linear[:, 0, :k]
        for row in reversed(range(len(rows))):
            reach[i:] = reach[i:] @ linear[row, 1:, k:].T
            i -= 1
            reach[i] = h - quadratic[row, 1:]
            line = reach[i:] @ cross[row]
            line[0] = cross[row] @ h - quadratic[row, 0]
            later = merged.order[i:]
            covariance[later[0], later] = covariance[later, later[0]] = line
    return mean, covariance


def slopes(data: Chain, times: Array, spread: bool) -> tuple[Array, Array]:
    """Return the derivatives of the mean and the variance by time."""
    mean, variance = _one_sided_slopes(merge(data, times), spread)
    # A rough kernel has a corner at each datum. There, take the mean of both sides.
    if data.model.is_rough and (tied := np.isin(times, data.times)).any():
        before = _one_sided_slopes(merge(data, times[tied], "left"), spread)
        for result, other in zip((mean, variance), before):
            result[tied] = (result[tied] + other) / 2
    return mean, variance


def _one_sided_slopes(merged: Merged, spread: bool) -> tuple[Array, Array]:
    """Differentiate h'(m + P r) and h'(P − P N P) h along time, between the data.

    There m' = F m, P' = F P + P F' + W, r' = −F'r and N' = −F'N − N F.
    """
    chain, m = merged.chain, len(merged.order)
    smoother, h = Smoother(chain, spread), chain.model.readout(None)
    mean, variance = np.empty((m, chain.values.shape[1])), np.empty(m)
    for chunk, rows, points, covariances, means in merged.stops():
        drift, diffusion = chain.model.motion(
            chain.theta, chain.times[chunk.rows][rows]
        )
        cross = np.einsum("mij,j->mi", covariances, h)
        change = np.einsum("mij,mj->mi", covariances, drift) + diffusion
        probes = np.stack([cross, change], axis=1)
        linear, quadratic = smoother.read(chunk, rows, probes)
        mean[points] = np.einsum("mkj,mj->mk", means, drift) + linear[:, 1]
        filtered = np.einsum("mi,i->m", 2 * change - diffusion, h)
        variance[points] = filtered - 2 * quadratic[:, 1]
    return mean, variance
