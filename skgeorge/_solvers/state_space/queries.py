"""Predictions: query times join the data's as times without data, and are smoothed."""

from typing import NamedTuple

import numpy as np

from ..._support.arrays import Array
from ..base import require_covariance
from .chain import Chain, Chunk, Smoother
from .checkpoints import Checkpoints, Side, Stop, weave
from .model import Indices
from .pipeline import Stage


class Queries:
    """The predictions from one chain of data. Each has a column for each of the data's.

    What it builds for the first call serves the later ones. It is stored only when it
    is whole, so threads may share this.
    """

    def __init__(self, data: Chain, may_mirror: bool = True) -> None:
        self.data = data
        self._may_mirror = may_mirror and not data.model.is_stationary
        self._checkpoints: dict[bool, Checkpoints] = {}
        self._mirror: Queries | None = None

    def _early(self, times: Array) -> Indices:
        """Return the points that are better reached by running time backwards.

        Before the first datum the filter holds the prior, which for a spline can be so
        wide that the smoother's correction to it would cancel.
        """
        if not self._may_mirror:
            return np.empty(0, np.intp)
        return np.flatnonzero(times < self.data.times[0])

    def _mirrored(self) -> "Queries":
        if self._mirror is None:
            self._mirror = Queries(self.data.mirrored(), may_mirror=False)
        return self._mirror

    def _checkpoints_for(self, with_variance: bool) -> Checkpoints:
        known = self._checkpoints
        if True not in known and with_variance not in known:
            known[with_variance] = Checkpoints(self.data, with_variance)
        return known.get(True) or known[with_variance]

    def _outputs(self, times: Array) -> tuple[Array, Array]:
        return np.empty((len(times), self.data.values.shape[1])), np.empty(len(times))

    def mean_and_variance(
        self, times: Array, h: Array, with_variance: bool
    ) -> tuple[Array, Array]:
        mean, variance = self._outputs(times)

        def task(stop: Stop) -> None:
            cross = np.einsum("mij,j->mi", stop.covariances, h)
            linear, quadratic = stop.read(cross[:, None])
            mean[stop.points] = np.einsum("mkj,j->mk", stop.means, h) + linear[:, 0]
            variance[stop.points] = np.einsum("mi,i->m", cross, h) - quadratic[:, 0]

        self._checkpoints_for(with_variance).visit(times, "right", with_variance, task)
        if len(early := self._early(times)):
            back = self._mirrored().mean_and_variance(-times[early], h, with_variance)
            mean[early], variance[early] = back
        return mean, variance

    def mean_and_covariance(self, times: Array, h: Array) -> tuple[Array, Array]:
        mean, covariance = _mean_and_covariance(self.data, times, h)
        if len(early := self._early(times)):
            back, across = self._mirrored().mean_and_covariance(-times, h)
            mean[early], covariance[early] = back[early], across[early]
            covariance[:, early] = across[:, early]
        return mean, covariance

    def predict_gradient(
        self, times: Array, with_variance: bool
    ) -> tuple[Array, Array]:
        """Return the derivatives of the mean and the variance by time."""
        mean, variance = self._one_sided_gradients(times, "right", with_variance)
        # A rough kernel has a corner at each datum. There, take the mean of both sides.
        if self.data.model.is_rough:
            known = self.data.times
            tied = known.take(known.searchsorted(times), mode="clip") == times
            if tied.any():
                before = self._one_sided_gradients(times[tied], "left", with_variance)
                for result, other in zip((mean, variance), before):
                    result[tied] = (result[tied] + other) / 2
        if len(early := self._early(times)):
            back = self._mirrored().predict_gradient(-times[early], with_variance)
            mean[early], variance[early] = -back[0], -back[1]
        corners = [x for block in self.data.model.blocks for x in block.process.corners]
        if self._may_mirror and (at := np.isin(times, corners)).any():
            after = self._one_sided_gradients(times[at], "right", with_variance)
            back = self._mirrored()._one_sided_gradients(
                -times[at], "right", with_variance
            )
            mean[at], variance[at] = ((a - b) / 2 for a, b in zip(after, back))
        return mean, variance

    def _one_sided_gradients(
        self, times: Array, side: Side, with_variance: bool
    ) -> tuple[Array, Array]:
        """Differentiate h'(m + P r) and h'(P − P N P) h along time, between the data.

        There m' = F m, P' = F P + P F' + W, r' = −F'r and N' = −F'N − N F.
        """
        model, theta = self.data.model, self.data.theta
        h, (mean, variance) = model.readout(None), self._outputs(times)

        def task(stop: Stop) -> None:
            points, covariances, means, read = stop
            drift, diffusion = model.motion(theta, times[points])
            cross = np.einsum("mij,j->mi", covariances, h)
            change = np.einsum("mij,mj->mi", covariances, drift) + diffusion
            linear, quadratic = read(np.stack([cross, change], axis=1))
            mean[points] = np.einsum("mkj,mj->mk", means, drift) + linear[:, 1]
            filtered = np.einsum("mi,i->m", 2 * change - diffusion, h)
            variance[points] = filtered - 2 * quadratic[:, 1]

        self._checkpoints_for(with_variance).visit(times, side, with_variance, task)
        return mean, variance


class Merged(NamedTuple):
    """A chain through the training and query times together."""

    chain: Chain
    order: Indices  # sorts the query
    places: Indices  # of the sorted query in the chain


def merge(data: Chain, times: Array) -> Merged:
    order = np.argsort(times, kind="stable")
    times = times[order]
    places = data.times.searchsorted(times, "right") + np.arange(len(times))
    woven, noise, values = weave(data, slice(None), times, places)
    chain = Chain(data.model, data.theta, woven, noise, data.floor, values)
    return Merged(chain, order, places)


def _mean_and_covariance(data: Chain, times: Array, h: Array) -> tuple[Array, Array]:
    """For i before j, the covariance is (P_i h)' Φ_i ⋯ Φ_(j−1) (h − N_j P_j h)."""
    m, d, k = len(times), len(h), data.values.shape[1]
    require_covariance(m, m)
    chain, order, places = merge(data, times)
    smoother = Smoother(chain, with_variance=True, linked=True)
    mean, covariance = np.empty((m, k)), np.empty((m, m))
    reach = np.empty((m, d))  # row j is all of that product but its first factor

    def read(chunk: Chunk) -> None:
        first, last = places.searchsorted([chunk.rows.start, chunk.rows.stop])
        rows = places[first:last] - chunk.rows.start
        states = chunk.trail[rows + 1]
        cross = np.einsum("mij,j->mi", states[:, :d], h)
        axes = np.broadcast_to(np.eye(d), (len(rows), d, d))
        probes = np.concatenate([cross[:, None], axes], axis=1)
        linear, quadratic = smoother.read(chunk, rows, probes)
        filtered = np.einsum("mkj,j->mk", states[:, d:], h)
        mean[order[first:last]] = filtered + linear[:, 0, :k]
        for row in reversed(range(len(rows))):
            i = first + row
            reach[i + 1 :] = reach[i + 1 :] @ linear[row, 1:, k:].T
            reach[i] = h - quadratic[row, 1:]
            line = reach[i:] @ cross[row]
            line[0] = cross[row] @ h - quadratic[row, 0]
            covariance[order[i], order[i:]] = covariance[order[i:], order[i]] = line

    if m:
        chain.backwards(Stage(read, in_order=True), until=places[0])
    return mean, covariance
