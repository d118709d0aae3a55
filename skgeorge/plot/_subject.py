"""One target of a fitted regressor, which may sit inside pipelines and searches."""

import warnings
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._engine import tree
from .._engine.compile import term_paths
from .._engine.points import has_columns
from .._estimator.averaging import AveragedPredictor
from .._estimator.base import require_fit
from .._estimator.regressor import GaussianProcessRegressor
from .._estimator.validation import check_y, check_yerr
from .._forecast.forecaster import GaussianProcessForecaster
from .._forecast.inputs import Encoding
from .._model.box_cox import of_y
from .._model.data import Observations
from .._model.student import OUTLIER
from .._search.outliers import gross_rows
from .._solvers.dense import draw_normal
from .._support.arrays import Array, column_names, is_whole
from .._support.frames import Schema
from ..kernels import ChangepointKernel
from ._grid import Table


def unwrapped(estimator: Any, kinds: Any) -> tuple[Any, list[Any]]:
    """Return the estimator within any meta-estimators, and the steps before it."""
    steps: list[Any] = []
    while not isinstance(estimator, kinds):
        if isinstance(estimator, Pipeline):
            steps += [x for _, x in estimator.steps[:-1] if hasattr(x, "transform")]
            estimator = estimator[-1]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            raise TypeError(
                "estimator must be skgeorge's GaussianProcessRegressor, or a "
                f"Pipeline or fitted search that ends in one, not {estimator!r}."
            )
    return estimator, steps


class Subject:
    """The regressor, the steps before it, and the target to be drawn."""

    kind: type = GaussianProcessRegressor
    features: list[int] | None = None  # to be drawn by default

    def __init__(self, estimator: Any, target: Any) -> None:
        self.regressor, self.steps = unwrapped(estimator, self.kind)
        self.data, self.schema, self.names = self._training()
        count = self.n_targets = self.data.columns.shape[1]
        if not (is_whole(target) and 0 <= target < count):
            raise ValueError(
                f"target must be a column of y, from 0 to {count - 1}, not {target!r}."
            )
        self.target = target
        self.target_name = "y" if count == 1 else f"y{target}"

    def _training(self) -> tuple[Observations, Schema | None, Any]:
        self.fit = fit = require_fit(self._fitted())
        return fit.training.observations, fit.schema, fit.record["names"]

    def _fitted(self) -> Any:
        return self.regressor

    def pick(self, values: Array) -> Array:
        """Return our target's part of a result, whose last axis counts any others."""
        return values if self.n_targets == 1 else values[..., self.target]

    def training_rows(self) -> tuple[Table, Any]:
        """Return the rows that the regressor itself was fitted on, and their names."""
        if not has_columns(self.data.X):
            raise ValueError("A plot along a column needs X to be rows of numbers.")
        # Not feature_names_in_, which older scikit-learn misses in newer polars.
        names = self.names
        if names is None or not all(isinstance(name, str) for name in names):
            names = getattr(self.regressor, "feature_names_in_", None)
        schema = self.schema or Schema.of_numbers(self.data.X.shape[1])
        return Table(self.data.X, schema, self._labels()), names

    def _labels(self) -> list[int]:
        return self.fit.predictor.solver.program.code.label_inputs()

    def training_targets(self) -> Array:
        return self.data.columns[:, self.target]

    def observations(self, X: Any, y: Any, yerr: Any) -> tuple[Table, Any, Array, Any]:
        """Return the rows, their names, y and yerr; by default those fitted."""
        if X is not None:
            like = () if self.steps else (self.schema, self._labels())
            table, names = Table.of(X, *like), column_names(X)
            if table.rows.ndim != 2 or not table.rows.size:
                raise ValueError(
                    f"X has the shape {table.rows.shape}. Give rows and columns, as "
                    "for fit."
                )
        elif self.steps:
            raise ValueError("A Pipeline does not keep its raw rows. Pass them as X.")
        else:
            table, names = self.training_rows()
        rows = table.rows
        errors = check_yerr(yerr, len(rows))
        if y is not None:
            values = check_y(y, len(rows), self.n_targets).reshape(len(rows), -1)
            return table, names, values[:, self.target], errors
        if X is not None and not self._was_fitted_on(X):
            raise ValueError("X is not the training rows, so pass its y too.")
        errors = self.data.yerr if errors is None else errors
        return table, names, self.training_targets(), errors

    def _was_fitted_on(self, X: Any) -> bool:
        seen, fitted = Table.of(self.transform(X), self.schema).rows, self.data.X
        # A step's transform may round otherwise than its fit_transform did.
        slack = 1e-5 * np.ptp(fitted, axis=0) + 1e-14 * np.abs(fitted).max()
        return seen.shape == fitted.shape and bool((abs(seen - fitted) <= slack).all())

    def transform(self, X: Any) -> Any:
        for step in self.steps:
            X = step.transform(X)
        return X

    def query(self, rows: Array, schema: Schema, like: Any) -> Any:
        """Return raw rows as the regressor takes them, given a sample of raw data."""
        if (names := column_names(like)) is None:
            return self.transform(schema.as_objects(rows))
        # pandas and polars build from a dict, and pyarrow has a method for it.
        build = getattr(type(like), "from_pydict", type(like))
        columns = (x.tolist() if x.dtype == object else x for x in schema.decode(rows))
        return self.transform(build(dict(zip(names, columns))))

    @property
    def is_normal(self) -> bool:
        """Whether y has a normal distribution, which its mean and std describe."""
        return (
            self.fit.training.model.power is None and not self.fit.training.model.tails
        )

    def band(self, query: Any, noise: bool, confidence: float) -> tuple[Array, Array]:
        ends = [0.5 - confidence / 2, 0.5 + confidence / 2]
        rows = self.ask("predict_quantiles", query, quantiles=ends, include_noise=noise)
        low, high = np.transpose(rows)
        return low, high

    def draws(self, query: Any, count: int, rng: np.random.RandomState) -> Array:
        """Return functions from the posterior, without white noise."""
        power = self.fit.training.model.power
        if power is None:  # a subclass may have its own predict
            mean, covariance = self.ask(
                "predict", query, return_cov=True, include_noise=False
            )
            return mean[:, None] + draw_normal(covariance, count, rng)
        predictor = of_y(self.fit.predictor, power)
        rows = Table.of(query, self.schema).rows
        return predictor.sample_function(rows, count, rng)[:, self.target]

    def components(self, query: Any) -> dict[str, tuple[Array, Array]]:
        """Return each term by name, but for white noise, whose mean is zero."""
        kernel = self.regressor.kernel_
        terms = [reduce(getattr, path, kernel) for path in term_paths(kernel)]
        means, stds = self.ask("predict_components", query, return_std=True)
        return {
            f"term {i}: {_short_name(term)}": (means[i], stds[i])
            for i, term in enumerate(terms)
            if means[i].any()
        }

    def outliers(self) -> NDArray[np.intp]:
        training = self.fit.training
        if training.model.tails:
            return np.flatnonzero(training.model.tails[0] < OUTLIER)
        return np.sort(gross_rows(self.fit.predictor, training))

    def call(self, method: str, *arguments: Any, **options: Any) -> Any:
        with warnings.catch_warnings():
            # With no frame to copy, the grid is an array in the fitted columns' order.
            warnings.filterwarnings("ignore", "X does not have valid feature names")
            return getattr(self.regressor, method)(*arguments, **options)

    def ask(self, method: str, query: Any, **options: Any) -> list[Array]:
        """Return our target's mean and std from one of the regressor's methods."""
        return [self.pick(values) for values in self.call(method, query, **options)]


class AveragedSubject(Subject):
    """The same for a mixture, which only the picture of the posterior takes."""

    kind: type = AveragedPredictor

    def _fitted(self) -> Any:
        return self.regressor._estimator

    @property
    def is_normal(self) -> bool:
        return False

    def draws(self, query: Any, count: int, rng: np.random.RandomState) -> Array:
        mixture, rows = self.call("_query", query, True)
        return mixture.sample_function(rows, count, rng)[:, self.target]

    def components(self, query: Any) -> dict[str, tuple[Array, Array]]:
        raise ValueError("components needs the regressor itself, and not its average.")


class ForecastSubject(AveragedSubject):
    kind = GaussianProcessForecaster

    def _training(self) -> tuple[Observations, Schema | None, Any]:
        check_is_fitted(self.regressor)
        record = self.regressor._record
        self.features = None if self.steps else [Encoding(*record["encoding"]).column]
        schema = record["schema"] and Schema(*record["schema"])
        return Observations(*record["observations"]), schema, record["names"]

    def _labels(self) -> list[int]:
        return []

    def components(self, query: Any) -> dict[str, tuple[Array, Array]]:
        found = self.call("predict_components", query)
        return {name: (x, np.zeros_like(x)) for name, x in found.items()}


def subject_of(estimator: Any, target: Any) -> Subject:
    subjects = Subject, AveragedSubject, ForecastSubject
    inner = unwrapped(estimator, tuple(x.kind for x in subjects))[0]
    return next(x for x in subjects if isinstance(inner, x.kind))(estimator, target)


def _short_name(kernel: Any) -> str:
    """Name the kernels at the leaves, leaving out amplitudes."""
    names = [
        type(node).__name__.removesuffix("Kernel")
        for _, node in tree.walk(kernel)
        if not tree.operand_names(node)
    ]
    if isinstance(kernel, ChangepointKernel) and set(names) <= {"Constant", "Empty"}:
        return "Changepoint"  # a jump, of which the leaves say nothing
    return ", ".join(name for name in names if name != "Constant") or "Constant"
