"""The noise of each row: all that the solver adds to the kernel's diagonal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._engine.program import Program
from .._solvers.base import Score
from .._support.arrays import Array
from .functions import UndefinedError, UserFunction
from .replicates import Replicates
from .student import Tails
from .white import white_jacobian, white_variance

NEGLIGIBLE = 1e-4  # a share of a variance that changes no result noticeably
EXACT = 1e-6  # a noise, as a share of the variance of y, that counts as none
RESOLVED = 1e-3  # a variance below this share of the jitter is rounding error
_LARGEST_LOG = 700.0  # whose exponential fits a float


class NoiseDerivatives(NamedTuple):
    """By the parameters of `white_noise`, and then by some of the kernel's entries."""

    jacobian: Array | None = None  # of the diagonal, (rows, parameters)
    within: Score | None = None  # of the scatter within sites
    entries: Sequence[int] = ()


@dataclass(frozen=True)
class Noise:
    """That of targets which have one scale, in the solvers' units.

    Attributes
    ----------
    yerr : standard errors in the units of y, if there are any. Under a transform they
        have a column for each target, of which `target` is this one's.
    alpha : one variance, or one for each row.
    is_jitter : whether `alpha` is the default, which only helps K to factor.
    function : the log variance `white_noise`, in the units of y².
    scale : the unit of Y.
    replicates : if each row stands for a site. The kernel's white noise is then plain.
    tails : if the noise is Student's t. The rows of a site share a weight.
    """

    yerr: Array | None
    alpha: Array
    is_jitter: bool
    function: UserFunction | None
    scale: float
    replicates: Replicates | None = None
    tails: Tails | None = None
    target: int = 0

    @property
    def is_in_units_of_y(self) -> bool:
        return self.yerr is not None or self.function is not None

    @property
    def follows_kernel(self) -> bool:
        """Whether what the solver adds depends on the kernel's white noise."""
        return self.replicates is not None or self.tails is not None

    def at(self, theta: Array) -> "Noise":
        if not (self.function and len(theta)):
            return self
        function = self.function.at(theta)
        if function.values.max() > _LARGEST_LOG:
            raise UndefinedError("The variance of white_noise overflows.")
        return replace(self, function=function)

    def on(self, rows: Any) -> "Noise":
        return replace(
            self,
            yerr=None if self.yerr is None else self.yerr[rows],
            alpha=self.alpha[rows] if self.alpha.size > 1 else self.alpha,
            function=self.function and self.function.on(rows),
            replicates=self.replicates and self.replicates.on(rows),
            tails=self.tails and self.tails.on(rows),
        )

    def with_jitter(self, level: float, is_jitter: bool = True) -> "Noise":
        return replace(self, alpha=np.array(level), is_jitter=is_jitter)

    def errors(self) -> Array:
        """Return the variances that `yerr` gives; without it, one zero."""
        if self.yerr is None:
            return np.zeros(1)
        own = self.yerr if self.yerr.ndim == 1 else self.yerr[:, self.target]
        return (own / self.scale) ** 2

    def known(self) -> Array:
        """Return a reading's variance outside the kernel, for each row or for all."""
        errors, alpha = self.errors(), self.alpha
        if self.is_jitter and self.yerr is not None:  # it must widen no error bar
            widens = (RESOLVED * alpha < errors) & (errors < alpha / (2 * NEGLIGIBLE))
            alpha = np.where(widens, 0.0, alpha)
        if self.function:
            return errors + alpha + self._of_function()
        return errors + alpha

    @cached_property
    def largest(self) -> float:
        """The largest of the `known` variances."""
        return float(self.known().max())

    def _of_function(self) -> Array:
        assert self.function is not None
        return np.exp(self.function.values[:, 0]) / self.scale**2

    @property
    def _rows(self) -> Any:
        """X, wherever the kernel's white noise may depend on it."""
        return self.tails and self.tails.X

    def of_readings(self, program: Program) -> Array:
        """Return a reading's whole variance, at the weight one."""
        return self.known() + white_variance(program, self._rows)

    def of_sites(self, program: Program) -> Array:
        """Return the same for each site's mean."""
        v = self.of_readings(program)
        return self.replicates.site_variances(v) if self.replicates else v

    @property
    def weights(self) -> Array | float:
        return self.tails.weights if self.tails else 1.0

    def diagonal(self, program: Program, n: int) -> Array:
        """Return what the solver adds. It may take back some of the white noise."""
        if not self.follows_kernel:
            known = self.known()
            return known if len(known) == n else np.full(n, known)
        white = white_variance(program, self._rows)
        return self.of_sites(program) / self.weights - white

    def log_density_within(self, program: Program) -> float:
        """Return that of the readings' deviations from their sites' means."""
        if self.replicates is None:
            return 0.0
        return self.replicates.log_density(self.of_readings(program))

    def differentiate(self, program: Program) -> NoiseDerivatives:
        jacobian = None
        if self.function and len(self.function.theta):
            jacobian = self.function.jacobian()[..., 0].T * self._of_function()[:, None]
        if not self.follows_kernel:
            return NoiseDerivatives(jacobian)
        n = np.size(self.replicates.counts if self.replicates else self.weights)
        rates, within = white_jacobian(program, self._rows), None
        of_white = np.empty((n, len(rates)))
        for column, rate in zip(of_white.T, rates.values()):
            column[:] = rate
        jacobian = of_white if jacobian is None else np.hstack([jacobian, of_white])
        if not (count := jacobian.shape[1]):
            return NoiseDerivatives()
        if self.replicates:
            v = np.broadcast_to(self.of_readings(program), n)
            jacobian, within = self.replicates.differentiate(v, jacobian)
        jacobian = jacobian / np.reshape(self.weights, (-1, 1))
        jacobian[:, count - len(rates) :] -= of_white
        return NoiseDerivatives(jacobian, within, list(rates))


def white_function(white_noise: Any, X: NDArray[Any]) -> UserFunction | None:
    if white_noise is None:
        return None
    function = UserFunction(white_noise, "white_noise", X)
    if (largest := function.values.max()) > _LARGEST_LOG:
        raise ValueError(
            f"white_noise is the logarithm of a variance, and exp({largest:g}) does "
            "not fit a float. Pass np.log of the variance."
        )
    return function


def white_variances(function: UserFunction, X: NDArray[Any]) -> Array:
    """Return those at any rows, as a column in the units of y²."""
    return np.exp(function.evaluate(X).clip(max=_LARGEST_LOG))
