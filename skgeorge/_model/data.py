"""The training data as the solvers see them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._engine.program import Program
from .._support.arrays import Array
from .._support.frames import Levels
from .._support.statistics import std_of
from .functions import UserFunction
from .mean import Basis, Mean, fit_basis
from .noise import Noise, white_function
from .replicates import Labels, Replicates, find_sites, first_rows, pool
from .transforms import Units, choose_units, reliable_rows


class Observations(NamedTuple):
    """The checked rows, in the user's units and shapes."""

    X: NDArray[Any]
    y: Array
    yerr: Array | None

    @property
    def columns(self) -> Array:
        """y, with a column for each target."""
        return self.y.reshape(len(self.y), -1)


class Specification(NamedTuple):
    """The model, apart from its kernel."""

    mean: Any
    white_noise: Any
    alpha: Array
    is_jitter: bool  # whether alpha is the default
    normalize: bool
    balance: bool  # whether several targets are brought to one std
    pooled: bool  # whether rows at one X have two levels of noise
    levels: Levels = {}  # noqa: RUF012  (of X's columns of categories)


@dataclass(frozen=True)
class Data:
    """y = known mean + shift + scale · (basis @ trend + Y), for each target.

    With replicates, each row is a site and y is its mean. `reliable` marks the rows
    that may set a search's scales.
    """

    X: NDArray[Any]
    y: Array
    Y: Array
    units: Units
    mean: Mean
    basis: Basis
    noise: Noise  # of the first target
    reliable: NDArray[np.bool_] | slice
    levels: Levels

    @property
    def n_targets(self) -> int:
        return self.Y.shape[1]

    @property
    def numeric_columns(self) -> list[int]:
        return [j for j in range(self.X.shape[1]) if j not in self.levels]

    @property
    def freedom(self) -> int:
        """The rows, less the basis's columns."""
        return len(self.Y) - self.basis.H.shape[1]

    @property
    def n_values(self) -> int:
        """The values of y. Where all that repeat a site are copies, they count once."""
        replicates = self.noise.replicates
        return self.Y.size + (replicates.freedom if replicates else 0)

    @cached_property
    def constant(self) -> float:
        """The part of the evidence that no parameter changes."""
        each = 0.5 * self.freedom * math.log(2 * math.pi) + self.basis.log_volume
        return -self.n_targets * each

    @property
    def functions(self) -> list[UserFunction]:
        return [each for each in (self.mean.function, self.noise.function) if each]

    @cached_property
    def groups(self) -> list[tuple[slice, Noise]]:
        """The targets that share a covariance, with their noise.

        They all do, unless noise in the units of y meets unequal scales.
        """
        noise, replicates = self.noise, self.noise.replicates
        if not noise.is_in_units_of_y or self.units.has_one_scale:
            return [(slice(None), noise)]
        groups = []
        for i, scale in enumerate(self.units.scale):
            own = replicates and replicates.on(slice(None), slice(i, i + 1))
            groups.append(
                (slice(i, i + 1), replace(noise, scale=scale, replicates=own))
            )
        return groups

    def diagonal(self, program: Program) -> Array:
        """Return the noise for the first group's solver."""
        return self.groups[0][1].diagonal(program, len(self.Y))

    def at(self, of_mean: Array, of_noise: Array) -> "Data":
        """Return the data with other parameters, or raise `UndefinedError`."""
        mean, Y = self.mean, self.Y
        if len(of_mean):  # such a mean has neither a shift nor a basis
            mean = mean.at(of_mean)
            Y = (self.y - mean.values) / self.units.scale
        return replace(self, Y=Y, mean=mean, noise=self.noise.at(of_noise))

    def frozen(self) -> "Data":
        """Return the same data, with no free parameter in their functions."""
        mean, noise = self.mean.function, self.noise.function
        return replace(
            self,
            mean=self.mean._replace(function=mean and mean.frozen()),
            noise=replace(self.noise, function=noise and noise.frozen()),
        )

    def on(self, rows: Any) -> "Data":
        """Return some of the rows, in the units of all of them."""
        reliable = self.reliable
        return Data(
            *(self.X[rows], self.y[rows], self.Y[rows], self.units),
            *(self.mean.on(rows), self.basis.on(rows), self.noise.on(rows)),
            reliable if isinstance(reliable, slice) else reliable[rows],
            self.levels,
        )

    @cached_property
    def variance(self) -> float:
        """What the kernel has to explain in a reading, or 0 if Y is flat."""
        # What is left of a flat or exactly fitted y is rounding error.
        stds = map(std_of, self.Y[self.reliable].T, self._sizes())
        variance = sum(std * std for std in stds) / self.n_targets
        if replicates := self.noise.replicates:
            variance += replicates.variance() * np.mean(1 - 1 / replicates.counts)
        return float(variance)

    @property
    def unit_variance(self) -> float:
        """`variance`, or for a flat y something else in the units of Y²."""
        return self.variance or float(np.mean(self._sizes() ** 2)) or 1.0

    def _sizes(self) -> Array:
        return np.abs(self.y[self.reliable]).max(axis=0) / self.units.scale


class Training(NamedTuple):
    """The observations, the model, and the data that they give."""

    observations: Observations
    model: Specification
    sites: Labels | None  # each row's, if some rows share one
    data: Data


def prepare(
    observations: Observations,
    model: Specification,
    stored: tuple[Units, Labels | None] | None = None,
) -> Training:
    """A stored model brings its own units and sites."""
    (X, _, yerr), y = observations, observations.columns
    mean = Mean.of(model.mean, X, y.shape[1], model.levels)
    function = white_function(model.white_noise, X)
    # The units must not depend on a model's parameters.
    left = y if mean.is_model else y - mean.values
    reliable, n_rows = reliable_rows(left, yerr), len(X)
    if stored:
        units, sites = stored
    else:
        centre = model.mean is None
        units = choose_units(left, yerr, model.normalize, centre, model.balance)
        keys = mean.values, yerr, model.alpha, function and function.values
        sites = _sites(X, y, keys, reliable) if model.pooled else None
    noise = Noise(yerr, model.alpha, model.is_jitter, function, units.scale[0])
    if sites is not None:
        first, (y, deviations) = first_rows(sites), pool(sites, y)
        replicates = Replicates.of(sites, deviations / units.scale)
        X, mean = X[first], mean.on(first)
        noise = replace(noise.on(first), replicates=replicates)
        reliable = None if reliable is None else reliable[first]
    Y = (y - mean.values - units.shift) / units.scale
    rows = slice(None) if reliable is None else reliable
    basis, Y = fit_basis(mean.basis(X), Y, rows, n_rows)
    data = Data(X, y, Y, units, mean, basis, noise, rows, model.levels)
    return Training(observations, model, sites, data)


def _sites(X: Array, y: Array, keys: tuple[Any, ...], reliable: Any) -> Labels | None:
    """Rows share a site if nothing but y tells them apart, or if all are copies."""
    columns = list(X.T) if reliable is None else [*X.T, reliable]
    if (sites := find_sites(columns)) is None or not pool(sites, y)[1].any():
        return sites
    varying = [key.reshape(len(X), -1) for key in keys if np.size(key) > 1]
    return find_sites([sites, *(column for table in varying for column in table.T)])
