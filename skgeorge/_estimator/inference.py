"""The posterior of a fitted model's parameters."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._engine import tree
from .._model.likelihood import Likelihood
from .._model.predictions import Model
from .._model.priors import Priors
from .._search.objective import Objective
from .._search.spread import Hessian
from .._search.survey import Survey
from .._solvers.base import Score
from .._support.arrays import Array


@dataclass(frozen=True)
class _Overridden(Likelihood):
    """A subclass's likelihood, with our curvature as a guide to its scales."""

    method: Callable[..., Any]

    def value(self, theta: Array) -> float:
        return self.method(theta)

    def expand(
        self, theta: Array, floor: float = -math.inf, curved: bool = True
    ) -> Score:
        value, gradient = self.method(theta, eval_gradient=True)
        return Score(value, gradient, super().expand(theta)[2] if curved else None)


class Inference:
    """`record` is the fit's own, and `override` a subclass's likelihood."""

    def __init__(
        self,
        model: Model,
        record: Mapping[str, Any],
        override: Callable[..., Any] | None = None,
    ) -> None:
        self.model, self.likelihood = model, Likelihood(model.data, model.solver)
        if override:
            self.likelihood = _Overridden(model.data, model.solver, override)
        self.parameters = tree.free_parameters(record["kernel"]) + model.data.parameters
        self.names, self.theta = (
            [p.name for p in self.parameters],
            self.likelihood.theta,
        )
        self.n_kernel = len(model.solver.program.theta)
        self.objective = Objective(
            self.likelihood, Priors(record["priors"], self.names)
        )
        self.given = np.array([p.allowed for p in self.parameters]).reshape(-1, 2)
        if record["chosen"]:  # its bounds only kept our search in order
            self.given[: self.n_kernel] = -math.inf, math.inf
        self._given = self.given.tolist()

    def log_posterior(self, theta: Array, eval_gradient: bool) -> Any:
        inside = all(
            low <= x <= high and abs(x) < math.inf
            for x, (low, high) in zip(theta.tolist(), self._given)
        )
        value, gradient = -math.inf, np.zeros(len(theta))
        with np.errstate(over="ignore", invalid="ignore"):  # walkers stray far
            if inside and eval_gradient:
                value, gradient, _ = self.objective.expand(theta, curved=False)
            elif inside:
                value = self.objective.value(theta)
        return (np.float64(value), gradient) if eval_gradient else np.float64(value)

    @cached_property
    def survey(self) -> Survey:
        solver = self.model.solver
        return Survey(solver.program, solver.points, self.model.data)

    def _floor(self) -> Array:
        """Return the curvature at which a std would span a change that matters."""
        floor, data = np.diag(self.survey.unit**-2.0), self.model.data
        for curve, entries in data.places(self.n_kernel):
            floor[entries, entries] = np.diag(curve.reach**-2.0)
            if curve is data.white:  # a factor of e in the variance
                slopes = curve.slopes()
                floor[entries, entries] += np.einsum("ink,jnk", slopes, slopes) / len(
                    data.y
                )
        return floor

    @cached_property
    def limits(self) -> Array:
        """Those that the user gave, within the priors' support."""
        limits = self.objective.priors.narrowed(self.given)
        positive = [p.reach[0] == 0 for p in self.parameters]  # yet not logged
        limits[positive] = limits[positive].clip(min=0)
        return limits

    @cached_property
    def at_bound(self) -> NDArray[np.bool_]:
        """Whether each entry has met a bound, or the edge of a prior or a model."""
        box = np.array([p.limits for p in self.parameters]).reshape(-1, 2)
        box = self.objective.priors.narrowed(box)
        met = [
            any(p.touches(limit, x) for limit in limits)
            for p, x, limits in zip(self.parameters, self.theta, box)
        ]
        for curve, entries in self.model.data.places(self.n_kernel):
            for i, step in enumerate(np.diag(curve.steps)):
                walled = not all(
                    map(curve.admits, curve.theta + np.array([step, -step]))
                )
                met[entries.start + i] |= walled
        return np.array(met, dtype=bool)

    @cached_property
    def _hessian(self) -> Hessian:
        # A kernel exists beyond its bounds, and a model may not.
        box = np.column_stack([self.given, self.theta])
        box = np.column_stack([box.min(axis=1), box.max(axis=1)])
        box[: self.n_kernel] = -math.inf, math.inf
        return Hessian(self.objective, self.theta, self._floor(), box, self.at_bound)

    def covariance(self, widest: float = 100.0) -> Array:
        return self._hessian.covariance(widest) if self.names else np.empty((0, 0))
