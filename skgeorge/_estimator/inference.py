"""The posterior of a fitted model's parameters."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._model.evidence import Evidence
from .._model.log_posterior import LogPosterior
from .._model.power import POWER, EvidenceWithPower, PowerPrior
from .._model.predictor import Predictor
from .._model.priors import Priors
from .._model.uncertainty import Hessian, measure_hessian
from .._search.ranges import Ranges, measure_ranges
from .._solvers.base import Score
from .._support.arrays import Array


@dataclass(frozen=True)
class _Overridden(Evidence):
    """A subclass's likelihood, with our curvature as a guide to its scales."""

    inner: Evidence
    method: Callable[..., Any]

    def value(self, theta: Array) -> float:
        return self.method(theta)

    def score(
        self, theta: Array, floor: float = -math.inf, curved: bool = True
    ) -> Score:
        value, gradient = self.method(theta, eval_gradient=True)
        return Score(value, gradient, self.inner.score(theta)[2] if curved else None)


class Inference:
    """`record` is the fit's own, and `override` a subclass's likelihood."""

    def __init__(
        self,
        predictor: Predictor,
        evidence: Evidence,
        record: Mapping[str, Any],
        override: Callable[..., Any] | None = None,
    ) -> None:
        self.predictor, self.evidence, priors = predictor, evidence, record["priors"]
        self.layout, self.theta = evidence.layout, evidence.theta
        if isinstance(evidence, EvidenceWithPower):
            priors = priors | {
                POWER: PowerPrior.of(evidence.training, priors.get(POWER))
            }
        if override:
            parts = evidence.data, evidence.solver, self.layout
            evidence = _Overridden(*parts, evidence, override)
        self.names = self.layout.names
        self.posterior = LogPosterior(evidence, Priors(priors, self.names))
        self.given = np.array([p.allowed for p in self.layout.parameters]).reshape(
            -1, 2
        )
        if record["chosen"]:  # its bounds only kept our search in order
            self.given[self.layout.kernel] = -math.inf, math.inf
        self._given = self.given.tolist()

    def log_posterior(self, theta: Array, eval_gradient: bool) -> Any:
        inside = all(
            low <= x <= high and abs(x) < math.inf
            for x, (low, high) in zip(theta.tolist(), self._given)
        )
        value, gradient = -math.inf, np.zeros(len(theta))
        with np.errstate(all="ignore"):  # walkers stray far
            if inside and eval_gradient:
                value, gradient, _ = self.posterior.score(theta, curved=False)
            elif inside:
                value = self.posterior.value(theta)
        return (np.float64(value), gradient) if eval_gradient else np.float64(value)

    @cached_property
    def ranges(self) -> Ranges:
        return measure_ranges(self.evidence)

    def _floor(self) -> Array:
        """Return the curvature at which a std would span a change that matters."""
        floor, data = np.diag(self.ranges.unit**-2.0), self.predictor.data
        for function, entries in self.layout.functions(data):
            floor[entries, entries] = np.diag(function.linear_range**-2.0)
            if function is data.noise.function:  # a factor of e in the variance
                rows = function.jacobian()[..., 0]
                floor[entries, entries] += rows @ rows.T / len(data.Y)
        return floor

    @cached_property
    def limits(self) -> Array:
        """Those that the user gave, within the priors' support."""
        limits = self.posterior.priors.narrowed(self.given)
        positive = [p.reach[0] == 0 for p in self.layout.parameters]  # yet not logged
        limits[positive] = limits[positive].clip(min=0)
        return limits

    @cached_property
    def at_bound(self) -> NDArray[np.bool_]:
        """Whether each entry has met a bound, or the edge of a prior or a model."""
        parameters = self.layout.parameters
        box = np.array([p.limits for p in parameters]).reshape(-1, 2)
        met = [
            any(p.touches(limit, x) for limit in limits)
            for p, x, limits in zip(
                parameters, self.theta, self.posterior.priors.narrowed(box)
            )
        ]
        for function, entries in self.layout.functions(self.predictor.data):
            for i, step in enumerate(np.diag(function.steps), entries.start):
                nearby = function.theta + np.array([step, -step])
                met[i] |= not all(map(function.admits, nearby))
        return np.array(met, dtype=bool)

    @cached_property
    def _hessian(self) -> Hessian:
        # A kernel exists beyond its bounds, and a model may not.
        box = np.column_stack([self.given, self.theta])
        box = np.column_stack([box.min(axis=1), box.max(axis=1)])
        box[self.layout.kernel] = -math.inf, math.inf
        return measure_hessian(
            self.posterior, self.theta, self._floor(), box, self.at_bound
        )

    def covariance(self, widest: float = 100.0) -> Array:
        return self._hessian.covariance(widest) if self.names else np.empty((0, 0))
