"""The power of a Box-Cox transform, as the last entry of theta."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._engine.parameters import Parameter
from .._solvers.base import Score
from .._support.arrays import Array
from .data import Training
from .evidence import Evidence
from .priors import Priors

POWER = "target_transform:power"
_STEP = 1e-4  # of a difference


class PowerPrior(NamedTuple):
    """The user's, times that of Box and Cox (1964) for the mean's coefficients.

    Those have the units of z, so without it the best power would follow the units of y.
    """

    slope: float
    given: Any
    limits: tuple[float, float]

    @classmethod
    def of(cls, training: Training, given: Any) -> "PowerPrior":
        logs = np.log(training.observations.columns)
        count = training.data.basis.H.shape[1]
        slope = (
            0.0 if training.model.normalize else -count * float(logs.mean(axis=0).sum())
        )
        priors = Priors({} if given is None else {POWER: given}, [POWER])
        low, high = priors.narrowed(np.array([[0.0, 1.0]]))[0].tolist()
        return cls(slope, given, (low, high))

    def logpdf(self, power: float) -> float:
        own = 0.0 if self.given is None else float(self.given.logpdf(power))
        return own + self.slope * power


@dataclass(frozen=True)
class EvidenceWithPower(Evidence):
    """The derivatives by the power are differences."""

    inner: Evidence
    training: Training

    @classmethod
    def around(cls, inner: Evidence, training: Training) -> "EvidenceWithPower":
        assert inner.data.power is not None
        power = Parameter(POWER, inner.data.power, "power", low=0.0, high=1.0)
        layout = replace(inner.layout, parameters=[*inner.layout.parameters, power])
        return cls(inner.data, inner.solver, layout, inner, training)

    @property
    def theta(self) -> Array:
        return np.append(self.inner.theta, self.layout.parameters[-1].value)

    def at_power(self, power: float) -> Evidence:
        if power == self.data.power:
            return self.inner
        return self.inner.with_data(self.training.at_power(power))

    def value(self, theta: Array) -> float:
        if not abs(theta[-1]) < 2:  # where powers of y may overflow
            return -math.inf
        return self.at_power(theta[-1]).value(theta[:-1])

    def score(
        self, theta: Array, floor: float = -math.inf, curved: bool = True
    ) -> Score:
        move = _STEP * np.eye(len(theta))[-1]
        up, down = self.value(theta + move), self.value(theta - move)
        if not math.isfinite(up + down):
            return Score.impossible(len(theta))
        value, gradient, curvature = self.at_power(theta[-1]).score(
            theta[:-1], curved=curved
        )
        if curvature is not None:
            curvature = np.pad(curvature, (0, 1))
            curvature[-1, -1] = abs(2 * value - up - down) / _STEP**2
        return Score(value, np.append(gradient, (up - down) / (2 * _STEP)), curvature)
