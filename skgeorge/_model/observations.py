"""The training targets in the solvers' units."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from .._engine.parameters import Parameter
from .._solvers.base import Solver, product
from .._support.arrays import Array
from .curves import Curve, UndefinedError, shallow
from .means import Mean, orthonormalise

NEGLIGIBLE = 1e-4  # a share of a variance
RESOLVED = 1e-3  # a variance below this share of the default alpha is rounding error
_VAST = 1e24  # of the variance of y
_LARGEST_LOG = 700.0  # of a variance


class Observations:
    """y = known mean + shift + scale · (basis @ trend + Y), for each target.

    `trend` is the least-squares fit of the basis. Taking it out changes no result,
    but keeps a large offset in y away from the solvers.

    The arguments are what a stored model holds. `alpha` is in the units of Y².
    `balance` gives all targets one spread. The scales then multiply to 1, so the
    likelihood is still that of y. `yielding` says that `alpha` is only there to help
    the matrix factor, and `screened` that blank rows do not count in shift and scale.
    `originals` names each row's first equal. The later ones count for nothing: their
    noise is so vast that they drop out of every result, which keeps its shape.

    `theta` has the free parameters of the mean, then those of the white noise. Shift
    and scale do not depend on them.
    """

    def __init__(
        self,
        X: NDArray[Any],
        y: Array,
        yerr: Array | None,
        alpha: Array,
        mean: Any,
        normalize: bool,
        balance: bool,
        yielding: bool = False,
        screened: bool = False,
        originals: NDArray[np.intp] | None = None,
        white_noise: Any = None,
    ) -> None:
        self.X, self.y, self.yerr, self.alpha = X, y, yerr, alpha
        self.normalize, self.balance = normalize, balance
        self.yielding, self.screened, self.originals = yielding, screened, originals
        self.copies = None if originals is None else originals != np.arange(len(y))
        Y = y.reshape(len(y), -1)
        self.n_targets = Y.shape[1]
        self.mean = Mean(mean, X, self.n_targets)
        self.white = white_curve(white_noise, X)
        known = self.mean.curve.values if self.mean.curve else 0.0
        if not (self.mean.curve and self.mean.curve.is_model):
            Y, known = Y - known, 0.0
        self.shift, self.scale = np.zeros(self.n_targets), np.ones(self.n_targets)
        blank = _blank_rows(Y, yerr) if screened and yerr is not None else None
        if self.copies is not None:
            blank = self.copies if blank is None else blank | self.copies
        telling = Y if blank is None else Y[~blank]
        if normalize:
            self.scale = np.array([spread_of(column) or 1.0 for column in telling.T])
            if mean is None:
                self.shift = telling.mean(axis=0)
        elif balance and self.n_targets > 1:
            spreads = np.array([spread_of(column) for column in telling.T])
            if (varying := spreads > 0).any():
                logs = np.log(spreads[varying])
                self.scale[varying] = np.exp(logs - logs.mean())
        Y = (Y - known - self.shift) / self.scale
        # A huge error bar marks a row as bad, and it must not set the scale of y.
        self.trusted: Any = slice(None) if blank is None else ~blank
        if yerr is not None and 0 < 100 * (usual := np.median(yerr)) < yerr.max():
            self.trusted = (yerr <= 100 * usual) & (blank is None or ~blank)
        basis = self.mean.basis(X)
        self.H, self.to_orthonormal, self.log_volume = orthonormalise(basis)
        along = product(self.H.T, Y)
        if along.size and not isinstance(self.trusted, slice):
            along = linalg.lstsq(self.H[self.trusted], Y[self.trusted], cond=1e-8)[0]
        self.trend = self.to_orthonormal @ along
        self.Y = Y - product(basis, self.trend) if basis.size else Y
        n_copies = 0 if self.copies is None else int(self.copies.sum())
        self.freedom = len(Y) - n_copies - self.H.shape[1]
        self.constant = self._constant()
        if n_copies:
            self.vast = _VAST * self.unit_variance()
            self.constant += 0.5 * self.n_targets * n_copies * math.log(self.vast)

    def _constant(self) -> float:
        each = 0.5 * self.freedom * math.log(2 * math.pi) + self.log_volume
        return -self.n_targets * each

    def arguments(self) -> dict[str, Any]:
        names = (
            "X",
            "y",
            "yerr",
            "alpha",
            "normalize",
            "balance",
            "yielding",
            "screened",
            "originals",
        )
        return {name: getattr(self, name) for name in names} | {
            "mean": self.mean.given,
            "white_noise": self.white and self.white.given,
        }

    # The mean and the white noise, as functions of their parameters

    @property
    def curves(self) -> list[Curve]:
        return [curve for curve in (self.mean.curve, self.white) if curve]

    @property
    def theta(self) -> Array:
        return np.concatenate([[], *(curve.theta for curve in self.curves)])

    @property
    def parameters(self) -> list[Parameter]:
        return [p for curve in self.curves for p in curve.parameters]

    def places(self, first: int = 0) -> list[tuple[Curve, slice]]:
        """Pair each curve that has parameters with its entries of a longer theta."""
        found = []
        for curve in self.curves:
            if count := len(curve.theta):
                found.append((curve, slice(first, first := first + count)))
        return found

    def at(self, theta: Array) -> "Observations":
        """Return the data for other parameters, or raise `UndefinedError`."""
        other = shallow(self)
        for curve, entries in self.places():
            moved = curve.at(theta[entries])
            if curve is self.white:
                other.white = moved
                if moved.values.max() > _LARGEST_LOG:
                    raise UndefinedError("The variance of white_noise overflows.")
            else:
                other.mean = shallow(self.mean)
                other.mean.curve = moved
                other.Y = (self.y.reshape(self.Y.shape) - moved.values) / self.scale
        return other

    def held(self) -> "Observations":
        """Return the same data with an empty theta."""
        other = shallow(self)
        other.mean, other.white = shallow(self.mean), self.white and self.white.held()
        other.mean.curve = self.mean.curve and self.mean.curve.held()
        return other

    def slopes(self, groups: list[slice]) -> list[tuple[Array | None, Array | None]]:
        """Return for each group of targets the derivatives of its mean and its noise.

        Their shapes are (rows, parameters, targets or 1) and (rows, parameters).
        """
        of_mean = of_noise = None
        if (mean := self.mean.curve) and len(mean.theta):
            is_shared = len(groups) == 1 and (self.scale == self.scale[0]).all()
            of_mean = mean.slopes().transpose(1, 0, 2)
            if (self.scale != 1).any():
                of_mean = of_mean / (self.scale[0] if is_shared else self.scale)
        if self.white and len(self.white.theta):
            of_noise = self.white.slopes()[..., 0].T * np.exp(self.white.values)
            if self.copies is not None:
                of_noise[self.copies] = 0
        return [
            (
                None if of_mean is None else of_mean[..., targets],
                None if of_noise is None else of_noise / self.scale[targets][0] ** 2,
            )
            for targets in groups
        ]

    def white_variances(self, X: NDArray[Any]) -> Array:
        """Return those at any rows, for each target, in the solvers' units."""
        assert self.white is not None
        return np.exp(self.white.evaluate(X).clip(max=_LARGEST_LOG)) / self.scale**2

    # Noise

    def error_variances(self, target: int = 0) -> Array:
        if self.yerr is None:
            return np.zeros(len(self.Y))
        return (self.yerr / self.scale[target]) ** 2

    def noise(self, target: int = 0) -> Array:
        errors, alpha = self.error_variances(target), self.alpha
        if self.yielding and self.yerr is not None:
            felt = (RESOLVED * alpha < errors) & (errors < alpha / (2 * NEGLIGIBLE))
            alpha = np.where(felt, 0.0, alpha)
        noise = errors + alpha
        if self.white:
            noise += np.exp(self.white.values[:, 0]) / self.scale[target] ** 2
        if self.copies is not None:
            noise[self.copies] = self.vast
        return noise

    def on(self, rows: Any) -> "Observations":
        """Return some of the rows for a search, in the units of all of them."""
        part = shallow(self)
        part.mean, part.white = shallow(self.mean), self.white and self.white.on(rows)
        part.mean.curve = self.mean.curve and self.mean.curve.on(rows)
        for name in ("X", "y", "Y", "H", "yerr", "alpha", "trusted"):
            if isinstance(whole := getattr(self, name), np.ndarray) and whole.shape[
                :1
            ] == (len(self.y),):
                setattr(part, name, whole[rows])
        if part.H.shape[1]:  # these rows may not determine every coefficient
            _, sizes, turn = linalg.svd(part.H, full_matrices=False)
            part.log_volume += float(np.log(sizes[sizes > 1e-6]).sum())
            turn = turn[sizes > 1e-6].T / sizes[sizes > 1e-6]
            part.H, part.to_orthonormal = (
                product(part.H, turn),
                self.to_orthonormal @ turn,
            )
        part.originals = part.copies = None
        part.freedom = len(part.Y) - part.H.shape[1]
        part.constant = part._constant()
        return part

    def groups(self, solver: Solver) -> list[tuple[Solver, slice]]:
        """Pair the targets with solvers, given the first target's.

        One serves them all, unless noise in the units of y meets unequal scales.
        """
        in_units = self.yerr is not None or self.white is not None
        if self.n_targets == 1 or not in_units or (self.scale == self.scale[0]).all():
            return [(solver, slice(None))]
        theta = solver.program.theta
        return [
            (
                solver.at(theta, self.noise(target)) if target else solver,
                slice(target, target + 1),
            )
            for target in range(self.n_targets)
        ]

    def variance(self) -> float:
        """Return the variance that the kernel has to explain, or 0 if Y is flat."""
        # What is left of a flat or exactly fitted y is rounding error.
        spreads = map(spread_of, self.Y[self.trusted].T, self._sizes())
        return float(np.mean(np.square(list(spreads))))

    def _sizes(self) -> Array:
        y = self.y.reshape(self.Y.shape)[self.trusted]
        return np.abs(y).max(axis=0) / self.scale

    def unit_variance(self) -> float:
        """Return `variance`, or for a flat y something else in the units of y²."""
        return self.variance() or float(np.mean(self._sizes() ** 2)) or 1.0

    def log_likelihood_of_noise(self) -> float:
        """Return what an offset and white noise reach, with no signal."""
        variance = self.variance() * len(self.Y) / max(self.freedom, 1)
        if not variance:
            return -math.inf
        count = self.freedom * self.n_targets
        return self.constant - 0.5 * count * (math.log(variance) + 1)


def white_curve(white_noise: Any, X: NDArray[Any]) -> Curve | None:
    if white_noise is None:
        return None
    curve = Curve(white_noise, "white_noise", X)
    if (largest := curve.values.max()) > _LARGEST_LOG:
        raise ValueError(
            f"white_noise is the logarithm of a variance, and exp({largest:g}) does "
            "not fit a float. Pass np.log of the variance."
        )
    return curve


def _blank_rows(Y: Array, yerr: Array) -> NDArray[np.bool_] | None:
    """Mark rows whose error bars dwarf the others' spread and explain their own y.

    Return None if there are none. Errors that merely grow with y make no row blank.
    """
    blank = yerr > 100 * np.quantile(yerr, 0.1, method="lower")
    if not blank.any():
        return None
    blank &= np.abs(Y - np.median(Y[~blank], axis=0)).max(axis=1) < 5 * yerr
    blank &= yerr > 10 * max(map(spread_of, Y[~blank].T))
    return blank if 0 < blank.sum() < len(Y) - 1 else None


def spread_of(values: Array, size: float | None = None) -> float:
    """Return the std, or 0 if it is rounding error in numbers of this size."""
    values = np.ascontiguousarray(values)
    largest = float(np.abs(values).max())
    if not largest:
        return 0.0
    unit = 2.0 ** math.floor(math.log2(largest))  # so that no square overflows
    spread = float((values / unit - values[0] / unit).std()) * unit
    return spread if spread > 2 * np.finfo(float).eps * (size or largest) else 0.0
