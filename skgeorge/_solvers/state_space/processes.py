"""Kernels as Markov processes, whose state has the function's value first.

Arrays have time as their last axis. What does not depend on it has length one there.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import numpy as np

from ..._engine.program import Slot
from ..._support.arrays import Array
from ..._support.simd import vectorised

_transitions = vectorised(__package__, "transitions")

_IDENTITY = np.eye(2)[..., None]

# Of the steps, by the logarithm of each of a process's `slots`.
Derivatives: TypeAlias = list[Array]


class Process(ABC):
    """dx = F x dt + N(0, W dt), so that over a step x' = A x + N(0, Q)."""

    size: int
    slots: tuple[Slot, ...] = ()  # the parameters that are tuned
    is_rough = False  # whether noise drives the value itself, which then has no slope
    is_stationary = True
    corners: tuple[float, ...] = ()  # times, apart from the data's, without a slope

    @abstractmethod
    def prior(self, times: Array) -> Array:
        """Return the state's covariance. It does not depend on theta."""

    @abstractmethod
    def fill(
        self, theta: Array, times: Array, steps: Array, differentiate: bool
    ) -> Derivatives:
        """Write each gap's A into steps[:, :, 0], and its Q into steps[:, :, 1]."""

    @abstractmethod
    def motion(self, theta: Array, times: Array) -> tuple[Array, Array]:
        """Return the first rows of F and of W."""

    def mirrored(self) -> "Process":
        """Return the same kernel as a function of minus the time."""
        return self


class Level(Process):
    """A constant."""

    size = 1

    def prior(self, times: Array) -> Array:
        return np.ones((1, 1, 1))

    def fill(
        self, theta: Array, times: Array, steps: Array, differentiate: bool
    ) -> Derivatives:
        steps[0, 0, 0], steps[0, 0, 1] = 1, 0
        return []

    def motion(self, theta: Array, times: Array) -> tuple[Array, Array]:
        return np.zeros((1, 1)), np.zeros((1, 1))


@dataclass
class Matern(Process):
    """The order ν = size − ½."""

    size: int
    inverse_length: Slot

    def __post_init__(self) -> None:
        self.slots = _tuned(self.inverse_length)
        self.is_rough = self.size == 1

    def _rate(self, theta: Array) -> float:
        return math.sqrt(2 * self.size - 1) * self.inverse_length.at(theta)

    def prior(self, times: Array) -> Array:
        return _matern_prior(self.size)[..., None]

    def fill(
        self, theta: Array, times: Array, steps: Array, differentiate: bool
    ) -> Derivatives:
        by_rate = _buffer(self.inverse_length, steps, differentiate)
        prior = _matern_prior(self.size)
        _transitions.matern(times, self._rate(theta), prior, steps, by_rate)
        return [] if by_rate is None else [by_rate]

    def motion(self, theta: Array, times: Array) -> tuple[Array, Array]:
        rate = self._rate(theta)
        drift, diffusion = np.zeros((2, self.size, 1))
        drift[0], drift[1:2] = -rate, rate
        diffusion[0] = 2 * rate if self.is_rough else 0
        return drift, diffusion


@cache
def _matern_prior(size: int) -> Array:
    lags = range(size - 1, -1, -1)
    prior = np.array([[math.comb(i + j, i) / 2 ** (i + j) for j in lags] for i in lags])
    return prior / prior[0, 0]


@dataclass
class Oscillator(Process):
    """A damped oscillator, or with the default quality a cosine."""

    period: Slot
    quality: Slot = Slot(math.inf, 1, -1)  # noqa: RUF009  (a tuple)

    size = 2

    def __post_init__(self) -> None:
        self.slots = _tuned(self.period, self.quality)

    def prior(self, times: Array) -> Array:
        return _IDENTITY

    def fill(
        self, theta: Array, times: Array, steps: Array, differentiate: bool
    ) -> Derivatives:
        slots = self.period, self.quality
        buffers = [_buffer(slot, steps, differentiate) for slot in slots]
        _transitions.oscillator(times, *(s.at(theta) for s in slots), steps, *buffers)
        return [each for each in buffers if each is not None]

    def motion(self, theta: Array, times: Array) -> tuple[Array, Array]:
        return np.array([[0], [2 * np.pi]]) / self.period.at(theta), np.zeros((2, 1))


@dataclass
class Brownian(Process):
    """A random walk from its origin. Before that, each step is a bridge to zero."""

    origin: float

    size = 1
    is_rough = True
    is_stationary = False

    def __post_init__(self) -> None:
        self.corners = (self.origin,)

    def mirrored(self) -> Process:
        return Brownian(-self.origin)

    def prior(self, times: Array) -> Array:
        return np.abs(times - self.origin)[None, None]

    def fill(
        self, theta: Array, times: Array, steps: Array, differentiate: bool
    ) -> Derivatives:
        kept, fresh = steps[0, 0]
        kept[:], fresh[:] = 1, times[1:] - times[:-1]
        if early := int(times[:-1].searchsorted(self.origin)):
            u = self.origin - times[: early + 1]
            kept[:early] = u[1:].clip(min=0) / u[:-1]
            fresh[:early] = np.where(u[1:] > 0, fresh[:early] * kept[:early], -u[1:])
        return []

    def motion(self, theta: Array, times: Array) -> tuple[Array, Array]:
        u = np.where(times < self.origin, times - self.origin, np.inf)
        return 1 / u[None], np.ones((1, 1))


@dataclass
class Spline(Process):
    """Integrated Brownian motion, on both sides of its origin."""

    origin: float

    size = 2
    is_stationary = False

    def mirrored(self) -> Process:
        return Spline(-self.origin)

    def prior(self, times: Array) -> Array:
        u = np.abs(times - self.origin)
        cross = u * (times - self.origin) / 2
        return np.array([[u * u * u / 3, cross], [cross, u]])

    def fill(
        self, theta: Array, times: Array, steps: Array, differentiate: bool
    ) -> Derivatives:
        _transitions.spline(times, self.origin, steps)
        return []

    def motion(self, theta: Array, times: Array) -> tuple[Array, Array]:
        return np.array([[0.0], [1.0]]), np.zeros((2, 1))


@dataclass
class ProductProcess(Process):
    """The product of two kernels, whose state is the Kronecker product of theirs."""

    left: Process
    right: Process

    def __post_init__(self) -> None:
        self.size = self.left.size * self.right.size
        self.slots = self.left.slots + self.right.slots
        self.is_rough = self.left.is_rough or self.right.is_rough
        self.is_stationary = self.left.is_stationary and self.right.is_stationary
        self.corners = self.left.corners + self.right.corners

    def mirrored(self) -> Process:
        return ProductProcess(self.left.mirrored(), self.right.mirrored())

    def prior(self, times: Array) -> Array:
        return _kronecker(self.left.prior(times), self.right.prior(times))

    def fill(
        self, theta: Array, times: Array, steps: Array, differentiate: bool
    ) -> Derivatives:
        # With R = P − Q, the part of the prior that a step carries over, Q is
        # P₁ ⊗ P₂ − R₁ ⊗ R₂. We take R₁ ⊗ Q₂ + Q₁ ⊗ P₂, which does not cancel.
        left, by_left = _steps(self.left, theta, times, differentiate)
        right, by_right = _steps(self.right, theta, times, differentiate)
        right_prior = self.right.prior(times[1:])
        fresh = _kronecker(left[:, :, 1], right_prior)
        np.subtract(self.left.prior(times[1:]), left[:, :, 1], out=left[:, :, 1])
        _kronecker(left, right, steps)
        steps[:, :, 1] += fresh
        np.subtract(right_prior, right[:, :, 1], out=right[:, :, 1])
        changes = [_kronecker(change, right) for change in by_left]
        return changes + [_kronecker(left, change) for change in by_right]

    def motion(self, theta: Array, times: Array) -> tuple[Array, Array]:
        def outer(a: Array, b: Array) -> Array:
            return _kronecker(a[None], b[None])[0]

        left, right = self.left, self.right
        (f1, w1), (f2, w2) = left.motion(theta, times), right.motion(theta, times)
        drift = outer(f1, np.eye(right.size, 1)) + outer(np.eye(left.size, 1), f2)
        return drift, outer(w1, right.prior(times)[0]) + outer(left.prior(times)[0], w2)


def _tuned(*slots: Slot) -> tuple[Slot, ...]:
    return tuple(slot for slot in slots if slot.target >= 0)


def _buffer(slot: Slot, steps: Array, differentiate: bool) -> Array | None:
    return np.empty_like(steps) if differentiate and slot.target >= 0 else None


def _steps(
    process: Process, theta: Array, times: Array, differentiate: bool
) -> tuple[Array, Derivatives]:
    steps = np.empty((process.size, process.size, 2, len(times) - 1))
    return steps, process.fill(theta, times, steps, differentiate)


def _kronecker(a: Array, b: Array, out: Array | None = None) -> Array:
    """Return the Kronecker product over the first two axes."""
    if out is not None:
        out = out.reshape(len(a), len(b), a.shape[1], b.shape[1], *out.shape[2:])
    out = np.multiply(a[:, None, :, None], b[None, :, None, :], out=out)
    return out.reshape(len(a) * len(b), a.shape[1] * b.shape[1], *out.shape[4:])
