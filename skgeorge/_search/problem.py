"""What is to be maximised, and what a search for the maximum returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._model.evidence import Evidence
from .._model.log_posterior import LogPosterior
from .._model.predictor import Predictor
from .._model.priors import Priors
from .._solvers.base import RefusalError
from .._support.arrays import Array
from .progress import Progress
from .scales import Scales
from .subsample import RowGeometry

NEGLIGIBLE_GAIN = 1e-3  # in log likelihood
SAME_PEAK = 1.0  # the drop in log likelihood at which a quadratic model still holds
_SMALL_FACTOR = 500  # rows, which take 2 MB


class SearchOptions(NamedTuple):
    """A callable `optimizer` is called once for each start, on all the rows."""

    optimizer: str | Callable[..., Any] | None
    n_restarts: int
    max_iter: int | None
    tol: float | None
    n_jobs: int | None
    verbose: int


@dataclass(frozen=True)
class Problem:
    """A log posterior within `box`. Without `scales`, it gets scikit-learn's search."""

    posterior: LogPosterior
    box: Array
    scales: Scales | None
    options: SearchOptions
    progress: Progress
    is_cold: bool = False  # whether the start is a guess of ours, to be screened

    @property
    def evidence(self) -> Evidence:
        return self.posterior.evidence

    @property
    def is_searched(self) -> bool:
        return self.options.optimizer is not None and self.evidence.layout.size > 0

    @property
    def is_guided(self) -> bool:
        """Whether the starts and steps are ours to choose."""
        return self.scales is not None and isinstance(self.options.optimizer, str)

    @property
    def scaled(self) -> Scales:
        assert self.scales is not None
        return self.scales

    @cached_property
    def geometry(self) -> RowGeometry:
        return RowGeometry(self.evidence.solver)

    def on(self, rows: Any) -> "Problem":
        return self.with_parts(self.evidence.on(rows), self.posterior.priors)

    def with_parts(self, evidence: Evidence, priors: Priors) -> "Problem":
        return replace(self, posterior=LogPosterior(evidence, priors))


@dataclass
class Run:
    """Where a search ended, and what stopped it if it did not converge."""

    theta: Array
    value: float = -math.inf
    first_value: float = -math.inf  # at its start
    n_iter: int = 0
    failure: str | None = None  # one that the diagnostics name, or SciPy's message
    refusal: RefusalError | None = None  # the solver's, if one ended it
    last_step: Array | None = None  # where a small, untried step would lead
    curvature: Array | None = None
    rivals: list["Run"] = field(default_factory=list)  # optima nearly as likely
    correlation: tuple[float, float] | None = None  # of its residuals, and the z-score
    n_copies: int = 0  # of rows, if they have misled it
    fitted: tuple[Predictor, float] | None = field(default=None, repr=False)

    @property
    def has_ended(self) -> bool:
        """Whether it is at an optimum, from which others may be sought."""
        return self.value > -math.inf and self.failure != "max_iter"

    @property
    def information(self) -> Array | None:
        return None if self.curvature is None else self.curvature.diagonal()

    def is_near(self, theta: Array, curvature: Array | None) -> bool:
        """Return whether a theta is on its peak, by the curvature here and there."""
        if self.curvature is None or curvature is None:
            return False
        step = theta - self.theta
        return float(step @ (self.curvature + curvature) @ step) / 4 < SAME_PEAK

    def make_room(self) -> None:
        """Drop a large factor, since one at a time is enough."""
        if self.fitted and len(self.fitted[0].data.Y) > _SMALL_FACTOR:
            self.fitted = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"fitted": None}


def conclude(problem: Problem, run: Run) -> tuple[Predictor, float]:
    """Return the predictor where a run ends, and the evidence there.

    Its factor checks the run's last step, which saves a gradient.
    """
    target, run.last_step = run.last_step, None
    if target is not None:
        try:
            fitted = Predictor.at(problem.evidence, target)
            value = fitted[1] + problem.posterior.prior(target)
        except (np.linalg.LinAlgError, RefusalError):
            value = -math.inf
        # A solver that was made anew may have a likelihood that differs a little.
        if value > run.value - NEGLIGIBLE_GAIN:
            run.theta, run.value, run.fitted = target, value, fitted
        fitted = None  # type: ignore[assignment]  # one factor at a time is enough
    run.fitted = run.fitted or Predictor.at(problem.evidence, run.theta)
    return run.fitted
