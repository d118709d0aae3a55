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
from .box_cox import transformed
from .functions import UserFunction
from .mean import Basis, Mean, fit_basis
from .noise import Noise, white_function
from .replicates import (
    Labels,
    Replicates,
    find_sites,
    first_rows,
    pool,
    without_outliers,
)
from .student import Tails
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

    def targets(self, power: float | None) -> Array:
        """Return `columns` after any Box-Cox transform."""
        y = self.columns
        return y if power is None else transformed(y, None, power)[0]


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
    power: float | None = None  # of a Box-Cox transform of y
    is_power_free: bool = False
    tails: tuple[Array, float] | None = None  # of Student's t: the weights, and the df
    inliers: NDArray[np.bool_] | None = None  # the rows that then set the scales


@dataclass(frozen=True)
class Data:
    """y = known mean + shift + scale · (basis @ trend + Y), for each target.

    With a `power`, y is the transformed one. With replicates, each row is a site and
    y is its mean. `reliable` marks the rows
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
    power: float | None
    log_jacobian: float  # of that transform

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
        bound = self.noise.tails.bound(self.n_targets) if self.noise.tails else 0.0
        return self.log_jacobian + bound - self.n_targets * each

    @property
    def functions(self) -> list[UserFunction]:
        return [each for each in (self.mean.function, self.noise.function) if each]

    @cached_property
    def groups(self) -> list[tuple[slice, Noise]]:
        """The targets that share a covariance, with their noise.

        They all do, unless noise in the units of y meets unequal scales or a transform.
        """
        noise, replicates = self.noise, self.noise.replicates
        is_one = not noise.is_in_units_of_y or self.units.has_one_scale
        if is_one and (noise.yerr is None or noise.yerr.ndim == 1):
            return [(slice(None), noise)]
        groups = []
        for i, scale in enumerate(self.units.scale):
            own = replicates and replicates.on(slice(None), slice(i, i + 1))
            groups.append(
                (slice(i, i + 1), replace(noise, scale=scale, replicates=own, target=i))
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
            *(self.levels, self.power, self.log_jacobian),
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

    @property
    def targets(self) -> Array:
        """Each row's y after any transform, with a column for each target."""
        return self.observations.targets(self.model.power)

    def following(self, data: Data) -> "Training":
        """Return it with all that a search has changed in the data."""
        changes: dict[str, Any] = {x.name: x.given for x in data.functions}
        if self.model.is_jitter:
            changes |= {"alpha": data.noise.alpha, "is_jitter": data.noise.is_jitter}
        if tails := data.noise.tails:
            rows = slice(None) if self.sites is None else self.sites
            changes["tails"] = tails.weights[rows], tails.df
        model = self.model._replace(power=data.power, **changes)
        return Training(self.observations, model, self.sites, data)

    def at_power(self, power: float) -> Data:
        model = self.model._replace(power=power)
        return prepare(self.observations, model, (None, self.sites)).data


def prepare(
    observations: Observations,
    model: Specification,
    stored: tuple[Units | None, Labels | None] | None = None,
) -> Training:
    """A stored model brings its own sites, and perhaps its units."""
    (X, _, errors), y = observations, observations.columns
    if model.power is not None:
        y, errors = transformed(y, errors, model.power)
    yerr = errors if errors is None or errors.ndim == 1 else errors.max(axis=1)
    mean = Mean.of(model.mean, X, y.shape[1], model.levels)
    function = white_function(model.white_noise, X)
    # The units must not depend on a model's parameters.
    left = y if mean.is_model else y - mean.values
    reliable, n_rows = reliable_rows(left, yerr), len(X)
    if model.inliers is not None:
        reliable = model.inliers if reliable is None else reliable & model.inliers
    units, sites = stored or (None, None)
    units = units or _units(left, yerr, model)
    if model.pooled and not stored:
        keys = mean.values, yerr, model.alpha, function and function.values
        sites = _sites(X, y, keys, reliable, is_robust=model.tails is not None)
    tails = model.tails and Tails(*model.tails, X)
    errors = errors if y.shape[1] > 1 else yerr
    noise = Noise(
        errors, model.alpha, model.is_jitter, function, units.scale[0], None, tails
    )
    counted: Any = slice(None)
    if sites is not None:
        first, (y, deviations) = first_rows(sites), pool(sites, y)
        replicates = Replicates.of(sites, deviations / units.scale)
        X, mean = X[first], mean.on(first)
        counted = counted if deviations.any() else first
        noise = replace(noise.on(first), replicates=replicates)
        reliable = None if reliable is None else reliable[first]
    Y = (y - mean.values - units.shift) / units.scale
    rows = slice(None) if reliable is None else reliable
    basis, Y = fit_basis(mean.basis(X), Y, rows, n_rows)
    jacobian = _log_jacobian(observations, model, counted, units, basis)
    data = Data(
        X, y, Y, units, mean, basis, noise, rows, model.levels, model.power, jacobian
    )
    return Training(observations, model, sites, data)


def _units(y: Array, yerr: Array | None, model: Specification) -> Units:
    if model.inliers is not None:
        y, yerr = y[model.inliers], yerr if yerr is None else yerr[model.inliers]
    return choose_units(y, yerr, model.normalize, model.mean is None, model.balance)


def _log_jacobian(
    observations: Observations,
    model: Specification,
    rows: Any,
    units: Units,
    basis: Basis,
) -> float:
    """Return what makes a transformed likelihood compare with one of y itself."""
    if model.power is None:
        return 0.0
    y = observations.columns[rows]
    value = (model.power - 1) * float(np.log(y).sum())
    if model.normalize:  # that one would be of y over its own std
        ratios = (
            _units(observations.columns, observations.yerr, model).scale / units.scale
        )
        value += (len(y) - basis.H.shape[1]) * float(np.log(ratios).sum())
    return value


def _sites(
    X: Array, y: Array, keys: tuple[Any, ...], reliable: Any, is_robust: bool
) -> Labels | None:
    """Rows share a site if nothing but y tells them apart, or if all are copies."""
    columns = list(X.T) if reliable is None or is_robust else [*X.T, reliable]
    if (sites := find_sites(columns)) is None or not pool(sites, y)[1].any():
        return sites
    varying = [key.reshape(len(X), -1) for key in keys if np.size(key) > 1]
    sites = find_sites([sites, *(column for table in varying for column in table.T)])
    return without_outliers(sites, y) if is_robust and sites is not None else sites
