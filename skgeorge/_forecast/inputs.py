"""From the user's columns to times in steps and regressors."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._model.data import Observations
from .._model.mean import Mean
from .._search.starts.periodogram import grid_step
from .._support.arrays import Array, as_numbers, is_whole
from .._support.caller import warn
from .._support.frames import DATES, Levels, Schema, as_days
from .series import SHORTEST, TimeSeries

_LEAST_ROWS = 3
_DIGITS = 6  # of a step; beyond them times differ by the rounding of their units


class Encoding(NamedTuple):
    """It is plain data, for a pickle."""

    column: int  # of the times
    start: float
    step: float
    centre: Array  # of the other columns
    codes: dict[int, Array]  # of those that hold categories

    @classmethod
    def of(cls, X: Array, column: int, levels: Levels) -> "Encoding":
        t, others = np.unique(X[:, column]), np.delete(X, column, axis=1)
        step = (grid_step(t) or np.median(np.diff(t))) if len(t) > 1 else 1.0
        labels = {j - (j > column): x for j, x in levels.items()}
        mean = Mean.of("linear", others, 1, labels) if others.size else None
        centre, codes = (mean.centre, mean.codes) if mean else (np.empty(0), {})
        return cls(column, float(t[0]), float(step), centre, codes)

    def split(self, X: Array) -> tuple[Array, Array]:
        """Return the times and the regressors."""
        t = np.round((X[:, self.column] - self.start) / self.step, _DIGITS)
        linear = Mean("linear", centre=self.centre, codes=self.codes)
        return t, linear.basis(np.delete(X, self.column, axis=1))[:, 1:]

    def series(self, observations: Observations, schema: Schema | None) -> TimeSeries:
        X, y, yerr = observations
        t, regressors = self.split(X)
        if len(t) < (least := _LEAST_ROWS + regressors.shape[1]):
            raise ValueError(
                f"A forecast needs {_LEAST_ROWS} rows, and one more for each "
                f"regressor: {least} here, but n_samples={len(t)}. Give more rows."
            )
        if not t.any():
            raise ValueError(
                "All the rows have the same time. Set time to the column of times."
            )
        order = time_order(t, y)
        is_dated = schema and schema.kinds[self.column] == DATES
        errors = None if yerr is None else yerr[order]
        return TimeSeries(
            t[order],
            regressors[order],
            y[order],
            errors,
            1 / self.step if is_dated else None,
        )


def time_order(t: Array, y: Array) -> NDArray[np.intp]:
    return np.lexsort([y, t])


def require_table(X: Any) -> None:
    """Say how to pass a pandas column or index as the times."""
    if hasattr(type(X), "iloc") and X.shape[1:] in ((), (0,)):
        remedy = "X.reset_index()" if X.ndim == 2 else "X.to_frame()"
        raise ValueError(f"X must be a table with a column of times. Pass {remedy}.")


def question_time(X: Any, t: Array, column: int, schema: Schema | None) -> None:
    """Warn if the first column is taken for the times, and dates lie elsewhere."""
    kinds = schema.kinds if schema else ("",)
    index = str(getattr(getattr(X, "index", None), "dtype", ""))
    has_dates = DATES in kinds or index.startswith(("datetime", "period"))
    if column == 0 and kinds[0] != DATES and has_dates and (np.diff(t) < 0).any():
        warn(
            "The first column of X is taken for the times, although X has dates "
            "elsewhere. Set time to their column; for an index, use X.reset_index()."
        )


def question_periods(periods: list[float], series: TimeSeries, step: float) -> None:
    """Warn of a period that evenly spaced rows cannot show."""
    if grid_step(series.t) and min(periods, default=np.inf) < SHORTEST * step:
        unit = " days" if series.day else ""
        warn(
            f"periods has {min(periods):g}{unit}, which is under two steps of the "
            f"rows, {step:.4g}{unit} each. Give it in the units of the times; for "
            "dates a year is 365.25."
        )


def time_column(time: Any, names: list[Any] | None, width: int, levels: Levels) -> int:
    if isinstance(time, str) and time in (names or ()):
        column = list(names or ()).index(time)
    elif is_whole(time) and -width <= time < width:
        column = int(time) % width
    else:
        raise ValueError(
            f"time names the column {time!r}. Give a number from 0 to {width - 1}"
            + (f", or one of {names}." if names else ".")
        )
    if column in levels:
        raise ValueError(
            f"time names the column {time!r}, which holds text or categories. Name a "
            "column of dates or numbers, or parse this one as pandas.to_datetime does."
        )
    return column


def check_periods(periods: Any) -> list[float] | None:
    """Return them as numbers, with durations in days, or None for "auto"."""
    if isinstance(periods, str) and periods == "auto":
        return None
    if not (isinstance(periods, str) or periods is None) and np.ndim(periods) <= 1:
        values = as_numbers(
            as_days(np.atleast_1d(periods), "periods", False), "periods"
        )
        if (values > 0).all():
            return list(dict.fromkeys(values.tolist()))
    raise ValueError(
        'periods must be "auto", or a list of positive numbers in the units of the '
        f"times, which are days for dates. For no season give []. Got {periods!r}."
    )
