"""The forecaster: scikit-learn's interface over a mixture of models of a series."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted, column_or_1d

from .._estimator import unknowns, validation
from .._estimator.averaging import members
from .._estimator.base import inference_of, require_fit
from .._estimator.draws import draw
from .._estimator.queries import Predictions
from .._estimator.regressor import GaussianProcessRegressor
from .._estimator.rows import note_inputs, read_more
from .._model.box_cox import BoxCoxPredictor, moments, of_y
from .._model.mixture import Mixture
from .._search import outliers
from .._support import persistence
from .._support.arrays import Array
from .._support.caller import warn
from .._support.frames import Schema
from . import fitting
from .inputs import (
    Encoding,
    check_periods,
    question_periods,
    question_time,
    require_table,
    time_column,
    time_order,
)
from .seasons import find_seasons, given_seasons
from .series import Season, TimeSeries, blocks

_N_DRAWS = 12
# The models of y and of its power weigh as if so many rows had been seen. The full
# evidence would choose one, which forecasts worse than both.
_ROWS_OF_EVIDENCE = 2


class GaussianProcessForecaster(Predictions, RegressorMixin, BaseEstimator):
    """Forecast a series from its trend, its seasons and any regressors.

    The model is a Gaussian process with a fixed sum of terms and priors on their sizes.
    Its predictions average over those sizes and, if y is positive, over an additive
    and a nearly multiplicative model. The rows may be uneven, and in any order.

    Parameters
    ----------
    periods : "auto" or list of float, default="auto"
        The seasons' periods, in the units of the times, which are days for dates and
        durations. An empty list means none, and "auto" finds up to three.
    time : int or str, default=0
        The number or name of the column of times. The other columns are linear
        regressors, whose values `predict` needs too.
    n_jobs : int, optional
        The number of joblib workers, of which the two models can use two.
    random_state : int or RandomState, optional
        Seeds the draws of the parameters. None is the seed 0, so that a forecast can
        be repeated.

    Attributes
    ----------
    periods_ : list of float
        The periods in use, the shortest first.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of str
        Their names, only if X had them.

    Examples
    --------
    >>> import numpy as np
    >>> from skgeorge import GaussianProcessForecaster
    >>> months = np.arange(60.0)[:, None]
    >>> noise = np.random.default_rng(0).normal(size=60)
    >>> sales = 100 + months[:, 0] + 20 * (months[:, 0] % 12 == 11) + noise
    >>> forecaster = GaussianProcessForecaster().fit(months, sales)
    >>> forecaster.periods_
    [12.0]
    >>> forecaster.predict([[70], [71]]).round(-1)
    array([170., 190.])
    """

    __metadata_request__fit = {"yerr": True}  # noqa: RUF012

    def __init__(
        self,
        periods: str | Sequence[float] = "auto",
        *,
        time: int | str = 0,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.periods, self.time = periods, time
        self.n_jobs, self.random_state = n_jobs, random_state

    def fit(self, X: ArrayLike, y: ArrayLike, yerr: ArrayLike | None = None) -> Self:
        """Fit the series. A failure changes nothing.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The times, as numbers or dates, and any regressors.
        y : array-like of shape (n_samples,)
            The readings.
        yerr : float or array-like of shape (n_samples,), optional
            Their standard errors, which add to the fitted noise.

        Returns
        -------
        self
        """
        # Validate
        periods = check_periods(self.periods)
        require_table(X)
        shared = GaussianProcessRegressor(
            "auto", n_jobs=self.n_jobs, random_state=self.random_state
        )
        settings = validation.read_settings(shared, self)
        given = validation.read_input(self, settings, X, y, yerr)
        observations = given.observations._replace(y=_one_series(given.observations.y))
        schema, levels = given.rows.schema, given.rows.levels
        column = time_column(self.time, given.names, observations.X.shape[1], levels)
        encoding = Encoding.of(observations.X, column, levels)
        series = encoding.series(observations, schema)
        question_time(X, observations.X[:, column], column, schema)
        question_periods(periods or [], series, encoding.step)

        # Choose the seasons
        powers = [fitting.POWER, None] if series.is_positive else [None]
        if periods is None:
            seasons, first = find_seasons(series, powers[0])
        else:
            seasons = given_seasons(series, [x / encoding.step for x in periods])
            first = None

        # Fit each model, and draw its parameters
        seeds = check_random_state(self.random_state or 0).randint(2**31 - 1, size=2)
        models = Parallel(self.n_jobs)(
            delayed(_model)(series, seasons, power, fitted, seed)
            for power, fitted, seed in zip(powers, (first, None), seeds)
        )
        values = np.array([model.pop("log_likelihood") for model in models])
        order = time_order(encoding.split(observations.X)[0], observations.y)
        _warn_of_outliers(models[values.argmax()]["regressor"], order)

        # Store
        found = [float(f"{x.period * encoding.step:.12g}") for x in seasons]
        self._made: list[Mixture] = []  # at the first prediction
        note_inputs(self, given.attributes)
        self.periods_ = found if periods is None else sorted(periods)
        self._record: dict[str, Any] = {
            "observations": tuple(observations),
            "names": given.names,
            "schema": schema and tuple(schema),
            "encoding": tuple(encoding),
            "seasons": [(x, *season) for x, season in zip(self.periods_, seasons)],
            "is_long": series.is_long,
            "models": models,
            "shares": softmax(values * _ROWS_OF_EVIDENCE / len(series.t)),
        }
        self.periods_.sort()
        return self

    def predict_components(self, X: ArrayLike) -> dict[str, Array]:
        """Return the parts of the forecast, which add up to `predict`.

        Parameters
        ----------
        X : array-like or data frame of shape (m, n_features)
            The query rows.

        Returns
        -------
        dict
            Arrays of shape (m,) in the units of y: "trend", one such as "season 7" for
            each period, and "regressors" if there are any. The regressors' effect is
            zero at the middle of their ranges.
        """
        parts = self._blocks(X, uncertainty=False)
        names = ["trend", *(f"season {x[0]:g}" for x in self._record["seasons"])]
        names += ["regressors"] * (self.n_features_in_ > 1)
        found = self._mixture.each(partial(_components, parts=parts))
        return dict(zip(names, np.sum([weight * x for weight, x in found], axis=0)))

    def _query(self, X: Any, uncertainty: bool) -> tuple[Any, Array]:
        rows = np.hstack(self._blocks(X, uncertainty))
        return self._mixture, rows

    def _blocks(self, X: Any, uncertainty: bool) -> list[Array]:
        check_is_fitted(self)
        record = self._record
        schema = record["schema"] and Schema(*record["schema"])
        rows = read_more(self, X, schema, vectors=True)
        for j, levels in rows.levels.items():
            for level in levels[len(schema.levels[j]) :]:
                raise ValueError(
                    f"Column {record['names'][j] if record['names'] else j!r} has a "
                    f"level that the fit did not see, {level!r}. Fit on rows with it."
                )
        if uncertainty:
            fitted, y, _ = record["observations"]
            constant = unknowns.constant_columns(fitted)
            found = {"flat": (y == y[0]).all(), "columns": constant}
            unknowns.report(found, rows, record["names"])
        seasons = [Season(*x[1:]) for x in record["seasons"]]
        t, regressors = Encoding(*record["encoding"]).split(rows.values)
        return blocks(t, regressors, seasons, record["is_long"])

    @property
    def _mixture(self) -> Mixture:
        if not self._made:
            self._made.append(_mixture_of(self._record))
        return self._made[0]

    def __getstate__(self) -> dict[str, Any]:
        return persistence.stamp(
            vars(self) | ({"_made": []} if "_made" in vars(self) else {})
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = persistence.unstamp(state)


def _mixture_of(record: dict[str, Any]) -> Mixture:
    found, weights = [], []
    for model, share in zip(record["models"], record["shares"]):
        if share:
            own = members(require_fit(model["regressor"]), model["thetas"])
            found += [partial(_of_y, member, model["power"]) for member in own]
            weights += list(share * model["weights"])
    return Mixture(found, np.array(weights))


def _one_series(y: Array) -> Array:
    if y.ndim > 1 and y.shape[1] > 1:
        raise ValueError(
            f"y has {y.shape[1]} columns, and a forecaster fits one series. Wrap it in "
            "sklearn.multioutput.MultiOutputRegressor."
        )
    return column_or_1d(y, warn=True)


def _model(
    series: TimeSeries,
    seasons: list[Season],
    power: float | None,
    fitted: fitting.FittedSeries | None,
    seed: int,
) -> dict[str, Any]:
    """Return it as plain data. A long series leaves little doubt about theta."""
    fitted = fitted or fitting.fit(series, seasons, power)
    gp = fitted.regressor
    thetas, weights = gp.theta_[None], np.ones(1)
    if not series.is_long:
        thetas, weights = draw(
            inference_of(gp), _N_DRAWS, 0.0, np.random.RandomState(seed)
        )
    model = {"regressor": gp, "power": power, "thetas": thetas, "weights": weights}
    return model | {"log_likelihood": fitted.log_likelihood}


def _warn_of_outliers(gp: GaussianProcessRegressor, order: Any) -> None:
    fit = require_fit(gp)
    if (rows := outliers.gross_rows(fit.predictor, fit.training)).size:
        remedy = "Correct or drop those rows, or give such events a regressor."
        warn(outliers.message(order[rows], remedy), ConvergenceWarning)


def _of_y(member: Callable[[], Any], power: float | None) -> Any:
    return of_y(member(), power)


def _components(predictor: Any, parts: list[Array]) -> Array:
    """Add the parts one by one, each by the change that it makes to the mean of y."""
    is_bent, X = isinstance(predictor, BoxCoxPredictor), np.hstack(parts)
    of_z = predictor.of_z if is_bent else predictor
    mean, std = of_z.predict(X, "variance" if is_bent else None)
    ends = np.cumsum([part.shape[1] for part in parts]) - 1
    effects = [
        x @ own for x, own in zip(parts[1:], np.split(of_z.coefficients, ends)[1:])
    ]
    for i, term in enumerate(of_z.solver.program.code.terms[1:]):
        effects[i] += of_z.predict(X, term=term)[0]
    totals = np.cumsum([mean - sum(effects), *effects], axis=0)
    if is_bent:
        totals = np.array([moments(x, std, predictor.power)[0] for x in totals])
    return np.diff(totals[..., 0], axis=0, prepend=0)
