"""The interface that every solver offers the estimator."""

from abc import ABC, abstractmethod
from typing import Any, Literal, NamedTuple, Protocol, Self, TypeAlias

import numpy as np
from scipy import linalg

from .._engine.points import Points
from .._engine.program import Program
from .._support.arrays import Array
from .._support.memory import require_room
from .options import Options

Uncertainty: TypeAlias = Literal["variance", "covariance"] | None
# Each target costs the curvature a product for each parameter, and a few tell enough.
CURVED_TARGETS = 4
NOT_DEFINITE = "The covariance matrix is not positive definite."
HIDDEN_BASIS = "The covariance hides the mean's basis."


class RefusalError(ValueError):
    """K may well factor at this theta, but not accurately on this solver."""


class Score(NamedTuple):
    """A log likelihood, its gradient, and a stand-in for minus its Hessian.

    The stand-in is symmetric and positive semi-definite: the average information or
    Fisher's. It only steers the search, so it may come from a subsample.
    """

    value: float
    gradient: Array
    curvature: Array | None = None

    @classmethod
    def impossible(cls, size: int) -> "Score":
        return cls(-np.inf, np.zeros(size))

    def plus(self, other: "Score") -> "Score":
        curvature = None
        if self.curvature is not None and other.curvature is not None:
            curvature = self.curvature + other.curvature
        return Score(
            self.value + other.value, self.gradient + other.gradient, curvature
        )


class Columns(NamedTuple):
    """Values Z at the training points, of shape (n, k), and the weights K⁻¹Z."""

    values: Array
    weights: Array


class Step(Protocol):
    """The restricted likelihood of fixed data, at any theta of the kernel.

    Its log density leaves out the multiple of log 2π. Threads may share it.
    """

    def regress(self, theta: Array) -> tuple[float, float]:
        """Return the log density, and the sum of the squared whitened residuals."""

    def score(self, theta: Array, offset: float, floor: float, curved: bool) -> Score:
        """Return the log density plus `offset`, and its derivatives above `floor`."""


class Solver(ABC):
    """The covariance K = k(points) + diag(noise) at one theta.

    A solver never changes, so threads may share it, and making one is cheap: whatever
    depends on theta or the noise is built when first needed and kept in `cache`.
    Arguments are not written to, rows are in the caller's order, and a K that is not
    positive definite raises `LinAlgError`.
    """

    name: str
    is_cubic = False  # whether one factor costs n³; otherwise time follows the rows
    follows_theta = False  # whether its structure does, as Vecchia's neighbours do
    rank = 0  # of a low-rank term that approximates
    least_subsample = 1500  # rows, below which Python's share of a step dominates
    faster_ways = "Fewer rows or a simpler kernel take less."
    resolution = 0.0  # a gain in log likelihood that its approximation cannot see

    def __init__(
        self, program: Program, points: Points, noise: Array, options: Options
    ) -> None:
        self.program, self.points, self.noise = program, points, noise
        self.options = options
        self.cache: dict[str, Any] = {}

    def at(self, theta: Array, noise: Array | None = None) -> Self:
        """Return the solver for another theta, and perhaps another noise."""
        other = object.__new__(type(self))
        other.__dict__ = vars(self) | {
            "program": self.program.at(theta),
            "noise": self.noise if noise is None else noise,
            "cache": {},
        }
        return other

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"cache": {}}

    @abstractmethod
    def whiten(self, Z: Array) -> tuple[Array, float]:
        """Return WZ for some W with WᵀW = K⁻¹, and log det K."""

    @abstractmethod
    def score(
        self,
        V: Array,
        n_targets: int,
        noise_jacobian: Array | None = None,
        curved: bool = False,
    ) -> Score:
        """Return −½ trace(VᵀK⁻¹V) − ½ n_targets · log det K, and its derivatives.

        V has a column of residuals for each target. Any further columns S span the
        mean's basis, with SᵀK⁻¹S = n_targets · I. The derivatives are by theta, then
        by each parameter whose derivatives of `noise` are a column of `noise_jacobian`.
        With `curved` they include the curvature.
        """

    @abstractmethod
    def solve(self, Z: Array) -> Array:
        """Return K⁻¹Z."""

    @abstractmethod
    def inverse_diagonal(self) -> Array:
        """Return the diagonal of K⁻¹."""

    @abstractmethod
    def cholesky(self) -> Array:
        """Return the lower Cholesky factor of K, as a dense matrix."""

    @abstractmethod
    def predict(
        self,
        query: Points,
        columns: Columns,
        uncertainty: Uncertainty = None,
        noise: bool = True,
        term: int | None = None,
    ) -> tuple[Array, Any]:
        """Return k(query, points) K⁻¹Z, of shape (m, k), and the uncertainty given Z.

        `noise` says whether the uncertainty includes white-kernel terms. `term` narrows
        the prediction to one of `program.code.terms`, named by its last node.
        """

    @abstractmethod
    def predict_gradient(
        self, query: Points, columns: Columns, with_variance: bool
    ) -> tuple[Array, Any]:
        """Return the derivatives of `predict` by the query: (m, d, k) and (m, d)."""

    @abstractmethod
    def deviations(
        self, query: Points, count: int, rng: np.random.RandomState
    ) -> Array:
        """Return draws about the predicted mean, white noise included: (m, count)."""

    def step(
        self, Y: Array, H: Array, noise_jacobian: Array | None = None
    ) -> Step | None:
        """Return a compiled evaluation, if Python would be much of the time."""
        return None

    def extend(self, points: Points, noise: Array) -> "Solver":
        """Return the solver for these rows added below the present ones."""
        noise = np.concatenate([self.noise, noise])
        return type(self)(self.program, self.points.join(points), noise, self.options)

    def on(self, rows: Any, noise: Array) -> "Solver":
        """Return a `draft` for a selection of the rows, with their noise."""
        return type(self)(self.program, self.points[rows], noise, self.options)

    def cost(self, n: int) -> float:
        """Return the time of a gradient on so many rows, in a unit of its own."""
        return n

    def for_search(self) -> "Solver":
        """Return the solver on which to search from this theta."""
        return self

    def after_search(self) -> "Solver | None":
        """Return a better solver to go on with, once a search has ended at this theta.

        Like `for_search`, it is asked only of a solver that `follows_theta`.
        """
        return None

    def check_room(self) -> None:  # noqa: B027
        """Raise the MemoryError that a fit would meet, before any slow work."""

    def draft(self) -> "Solver":
        """Return a solver that may be cruder, for comparing starts.

        Its searches and `refreshed` are those of the solver itself.
        """
        return self

    def expect_score(self) -> None:  # noqa: B027
        """Hear that `score` is to follow `whiten`, so that one factor serves both."""

    def refreshed(self) -> "Solver":
        """Return the solver as it would be made anew at this theta."""
        return self

    def diagnostics(self, residuals: Columns) -> list[str]:
        """Return what a user should be told of a finished fit's approximation."""
        return []


def require_definite(is_definite: bool | np.bool_) -> None:
    if not is_definite:
        raise np.linalg.LinAlgError(NOT_DEFINITE)


def require_covariance(m: int, width: int) -> None:
    require_room(m, width, "The covariance", "Ask for the std instead.")


def chunks(m: int, size: int) -> list[slice]:
    return [slice(start, start + size) for start in range(0, m, size)]


def average_information(tangents: Array, spanning: Array) -> Array:
    """Return one target's ½ Tᵀ P T (Gilmour, Thompson and Cullis 1995).

    Column i of T is (∂K/∂θᵢ) K⁻¹ times the residuals, and P is K⁻¹ with the mean's
    basis projected out. Both arguments are whitened, and `spanning` is orthonormal.
    """
    if spanning.shape[1]:
        tangents = tangents - product(spanning, product(spanning.T, tangents))
    return 0.5 * product(tangents.T, tangents)


def product(a: Array, b: Array) -> Array:
    """Return a @ b through SciPy's BLAS; NumPy's has threads that would fight it."""
    if not (a.size and b.size):
        return np.zeros((len(a), b.shape[1]))
    if a.flags.f_contiguous:
        return linalg.blas.dgemm(1.0, a, b)
    return linalg.blas.dgemm(1.0, a.T, b, trans_a=True)
