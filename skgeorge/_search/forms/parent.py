"""A fitted form as its moves see it."""

import math
from typing import NamedTuple

import numpy as np

from ..._model.predictions import Model
from ..._support.arrays import Array
from ..residuals import residuals
from .form import Form


class Move(NamedTuple):
    """The best of the starts is fitted. `key` tells the move again in a later round."""

    key: str
    starts: list[Form]
    must_gain: bool = False  # whether it is tried only if a start already gains clearly


class Parent:
    """`columns` are those that vary. With `markov`, forms keep to a state space."""

    def __init__(
        self, form: Form, model: Model, value: float, columns: list[int], markov: bool
    ) -> None:
        data = model.data
        self.form, self.columns, self.markov = form, columns, markov
        self.X, self.y = data.X[data.trusted], data.Y[data.trusted, 0]
        self.left = residuals(model)[data.trusted]
        self.variance, self.is_series = data.unit_variance(), len(columns) == 1
        self.noise = float(np.mean(self.left**2)) or self.variance
        beyond_noise = value - data.log_likelihood_of_noise()
        self.has_signal = beyond_noise > math.log(data.y.size) + len(columns) / 2

    def axes(self, column: int) -> int | None:
        return None if self.X.shape[1] == 1 else int(column)

    def along(self, axes: int | None) -> Array:
        return self.X[:, axes or 0]

    def can_spare(self, rest: Form) -> bool:
        """A table keeps a smooth term: BIC overcharges it for the idle columns."""
        return bool(rest.terms if self.is_series else rest.smooth())
