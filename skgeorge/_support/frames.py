"""Columns of dates, durations and text, as days and as the codes of levels."""

import datetime
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import filterfalse
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from .arrays import (
    Array,
    as_numbers,
    column_names,
    doubtful_columns,
    is_pandas_na,
    refuse_dates_and_text,
    require_finite,
)
from .caller import warn

Levels: TypeAlias = Mapping[int, list[Any]]  # by the number of a column

NUMBERS, DATES, DURATIONS, CATEGORIES = "numbers", "dates", "durations", "categories"
_TEXT = "text"  # which the user has not declared to be categories
_DAY, _EPOCH = np.timedelta64(1, "D"), np.datetime64(0, "D")
_DECLARED = re.compile("categor|enum|dictionary", re.IGNORECASE)
_NUMBER = re.compile(r"\s*[-+(]?[$€£]?\s?\d[\d., ']*(e[-+]?\d+)?\s?[%€)]?\s*", re.I)
_DATE = re.compile(
    r"\s*(\d{4}[-/]\d\d?([-/]\d\d?)?|\d\d?([-/.])\d\d?\3\d\d(\d\d)?|\d{4}-?Q\d"
    r"|(\d\d?[ -])?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
    r"([ -]\d\d?,?)?[ -]\d{4})([ T]\d\d?:.*)?\s*",
    re.IGNORECASE,
)
_MOST = 0.8  # of a column's values: enough to say what it is, despite a few others
_LEAST_ROWS = 10  # below which levels may all differ by chance
_ROWS_PER_LEVEL = 3  # from which whole numbers that are given as text are labels


class Column(NamedTuple):
    kind: str
    values: Any  # numbers or days in an array, or labels in a list
    place: str  # for messages


class Schema(NamedTuple):
    """How each column is read. A level's code is its place among the `levels`."""

    kinds: tuple[str, ...]
    levels: Levels

    @classmethod
    def of(
        cls,
        columns: list[Column],
        listed: Iterable[list[Any]] = (),
        labels: bool = True,
    ) -> "Schema":
        """`listed` has further levels, for a column whose own are among them.

        Without `labels`, categories that can be read as numbers are.
        """
        kinds, levels = [_kind(column, labels) for column in columns], {}
        for j in (j for j, kind in enumerate(kinds) if kind == CATEGORIES):
            own = set(columns[j].values)
            more = (x for each in listed if own.issubset(each) for x in each)
            levels[j] = list(dict.fromkeys([*_sorted(own), *more]))
        return cls(tuple(kinds), levels)

    @classmethod
    def of_numbers(cls, width: int) -> "Schema":
        return cls((NUMBERS,) * width, {})

    def including(self, columns: list[Column]) -> "Schema":
        """Return it with any new levels after the known ones, if the kinds agree."""
        for column, kind in zip(columns, self.kinds):
            _require_kind(column, kind)
        levels = {}
        for j, known in self.levels.items():
            new = set(columns[j].values).difference(known)
            if retyped := {*map(str, new)}.intersection(map(str, known)):
                raise ValueError(
                    f"{columns[j].place} has the level {min(retyped)} in another type "
                    "than it had in the fit. Give the labels one type."
                )
            levels[j] = [*known, *_sorted(new)]
        return self._replace(levels=levels)

    def encode(self, columns: list[Column], given: Any = None) -> Array:
        """Return the rows, whose levels it must have. `given` names the columns."""
        rows = np.empty((len(columns[0].values), len(columns)))
        for j, column in enumerate(columns):
            if j in self.levels:
                codes = {level: code for code, level in enumerate(self.levels[j])}
                rows[:, j] = list(map(codes.__getitem__, column.values))
            else:
                rows[:, j] = np.asarray(column.values, dtype=float)
        require_finite(rows, "X", given)
        return rows

    def decode(self, rows: Array) -> list[NDArray[Any]]:
        """Return the columns in their own kinds, with times to a microsecond."""
        columns = list(rows.T)
        for j, kind in enumerate(self.kinds):
            if kind == CATEGORIES:
                columns[j] = np.fromiter(self.levels[j], object)[rows[:, j].astype(int)]
            elif kind != NUMBERS:
                times = np.rint(rows[:, j] * 86_400e6).astype("timedelta64[us]")
                columns[j] = times + _EPOCH if kind == DATES else times
        return columns

    def as_objects(self, rows: Array) -> NDArray[Any]:
        """Return the decoded columns as one table."""
        if set(self.kinds) == {NUMBERS}:
            return rows
        return np.column_stack([np.fromiter(x, object) for x in self.decode(rows)])


def read_columns(X: Any, always: bool = False) -> list[Column] | None:
    """Return a table's columns, or None if all are numbers and not `always`."""
    if issparse(X) or np.ma.is_masked(X):
        return None
    if (names := column_names(X)) is None:
        X = _as_table(X)
    if not hasattr(type(X), "shape"):
        raise TypeError(
            f"X is a {type(X).__name__}. Collect it into a data frame first."
        )
    if len(X.shape) != 2 or 0 in X.shape:
        return None
    labels = [repr(name) for name in names or range(X.shape[1])]
    places = [f"Column {label} of X" for label in labels]
    found = {j: _read(kind, x, places[j]) for j, kind, x in doubtful_columns(X)}
    if not always and all(column.kind == NUMBERS for column in found.values()):
        return None
    return [
        found.get(j) or Column(NUMBERS, _numbers(X, j), place)
        for j, place in enumerate(places)
    ]


def _as_table(X: Any) -> NDArray[Any]:
    """Keep the numbers in a list of rows from turning into text."""
    values = np.asarray(X)
    is_mixed = values.dtype.kind in "SUm" and isinstance(X, list | tuple)
    return np.array(X, dtype=object) if is_mixed else values


def _numbers(X: Any, j: int) -> Array:
    if hasattr(type(X), "iloc"):  # a nullable column's NA becomes NaN
        return X.iloc[:, j].astype(np.float64).to_numpy()
    column = X.column(j) if hasattr(type(X), "column_names") else X[:, j]
    return np.asarray(column).astype(float)


def _read(declared: str, column: Any, place: str) -> Column:
    if _DECLARED.match(declared):
        return Column(CATEGORIES, _present(plain_levels(column), place), place)
    if "pandas.period" in declared:  # in pyarrow, which holds only their ordinals
        column = column.to_pandas()
    if getattr(getattr(column, "dtype", None), "tz", None):
        column = column.dt.tz_convert(None)  # which is far quicker than one by one
    values = np.asarray(column)
    if values.dtype == object:
        values = np.fromiter(_present(values.tolist(), place), object)
        if any(isinstance(value, str | bytes) for value in values):
            return Column(_TEXT, plain_levels(values), place)
        if "interval" not in declared and _is_time(values[0]):
            values = _as_times(values, place)
    if values.dtype.kind in "SU":
        return Column(_TEXT, values.tolist(), place)
    if values.dtype.kind in "Mm":
        kind = DATES if values.dtype.kind == "M" else DURATIONS
        return Column(kind, in_days(values, place), place)
    refuse_dates_and_text(column, place)  # such as times of day, and intervals
    return Column(NUMBERS, as_numbers(values, place), place)


def plain_levels(values: Any) -> list[Any]:
    """Return labels as Python's own objects, so that every library's are equal."""
    values = values.to_pylist() if hasattr(values, "to_pylist") else values
    return [x.item() if isinstance(x, np.generic) else x for x in values]


def _present(values: list[Any], place: str) -> list[Any]:
    for row, value in enumerate(values):
        if value is None or is_pandas_na(value) or value != value:
            raise _missing(place, row)
    return values


def _missing(place: str, row: Any) -> ValueError:
    return ValueError(
        f"{place} has a missing value (NaN) in row {row}. Drop those rows or impute "
        'them; among categories, a level such as "missing" will do.'
    )


def _is_time(value: Any) -> bool:
    kinds = datetime.date, datetime.timedelta, np.datetime64, np.timedelta64
    return isinstance(value, kinds) or type(value).__name__ == "Period"


def _as_times(values: Iterable[Any], place: str) -> NDArray[Any]:
    def converted(value: Any) -> Any:
        value = getattr(value, "start_time", value)  # of a pandas period
        if hasattr(value, "to_numpy"):  # pandas' own, in nanoseconds and UTC
            return value.to_numpy()
        if getattr(value, "tzinfo", None):
            value = value.astimezone(datetime.UTC).replace(tzinfo=None)
        is_duration = isinstance(value, datetime.timedelta | np.timedelta64)
        return np.timedelta64(value) if is_duration else np.datetime64(value)

    times = [converted(x) if _is_time(x) else None for x in values]
    if len(set(map(type, times))) > 1:
        raise ValueError(f"{place} mixes dates, durations or numbers. Give one kind.")
    return np.array(times)


def in_days(times: NDArray[Any], place: str) -> Array:
    """Return durations, or dates since 1970, with one result in any unit."""
    if (missing := np.isnat(times)).any():
        raise _missing(place, missing.argmax())
    spans = times - _EPOCH if times.dtype.kind == "M" else times
    if np.datetime_data(spans.dtype)[0] in ("Y", "M"):
        raise ValueError(f"{place} counts months or years. Convert it to days.")
    return spans // _DAY + spans % _DAY / _DAY


def as_days(values: Any, place: str, parse: bool) -> Any:
    """Return any dates or durations in days. With `parse`, text is an ISO date."""
    array = np.array(values, dtype=object)
    for index, x in np.ndenumerate(array):
        array[index] = np.datetime64(x) if parse and isinstance(x, str) else x
    days = [
        in_days(_as_times([x], place), place)[0] if _is_time(x) else x
        for x in array.ravel()
    ]
    return np.array(days, dtype=object).reshape(array.shape).tolist()


# What text stands for


def _kind(column: Column, labels: bool) -> str:
    if column.kind not in (_TEXT, CATEGORIES):
        return column.kind
    distinct, n = set(column.values), len(column.values)
    if not all(map(_is_number, distinct)):
        return CATEGORIES
    is_few = len(distinct) * _ROWS_PER_LEVEL <= n
    are_codes = is_few and all(float(x).is_integer() for x in distinct)
    is_declared = column.kind == CATEGORIES
    return CATEGORIES if labels and (is_declared or are_codes) else NUMBERS


def _is_number(value: Any) -> bool:
    try:
        return bool(np.isfinite(float(value)))
    except (TypeError, ValueError):
        return False


def question(columns: list[Column], schema: Schema, listed: list[list[Any]]) -> None:
    """Say where a column may not be what it is read as, unless a kernel lists it."""
    for (given, values, place), kind in zip(columns, schema.kinds):
        if given not in (_TEXT, CATEGORIES):
            continue
        distinct = set(values)
        if kind == CATEGORIES and any(map(distinct.issubset, listed)):
            continue
        if kind == NUMBERS:
            warn(
                f"{place} holds numbers as {given}, and is read as "
                "numbers. Convert it to numbers; or, if they are labels, make it "
                'categorical and use CategoricalKernel or kernel="auto".'
            )
        elif given == _TEXT and (example := _mostly(_DATE, values)):
            raise ValueError(
                f"{place} holds text that looks like dates, such as {example!r}. "
                "Parse it, as pandas.to_datetime does; or, if they are labels, make "
                "it categorical."
            )
        elif given == _TEXT and (example := _mostly(_NUMBER, values)):
            warn(
                f"{place} holds text that looks like numbers, such as {example!r}, "
                "and is read as categories, which have no order. Convert it to "
                "numbers; or, if they are labels, make it categorical."
            )
        elif are_identifiers(len(distinct), len(values)):
            warn(
                f"{place} has {len(distinct)} levels in {len(values)} rows, so they "
                "seem to be unique identifiers, which say nothing of a new row. Drop "
                "that column."
            )


def are_identifiers(n_levels: int, n_rows: int) -> bool:
    return n_rows >= _LEAST_ROWS and n_levels > _MOST * n_rows


def _mostly(pattern: re.Pattern[str], values: list[Any]) -> str | None:
    """Return an example, if most of the distinct values match."""
    distinct = dict.fromkeys(map(str, values))
    found = list(filter(pattern.fullmatch, distinct))
    is_most = len(found) >= _MOST * len(distinct) or 1 < len(found) == len(distinct) - 1
    return found[0] if is_most else None


def _require_kind(column: Column, kind: str) -> None:
    is_labels = column.kind in (_TEXT, CATEGORIES)
    if kind == NUMBERS and is_labels:
        for word in filterfalse(_is_number, dict.fromkeys(column.values)):
            raise ValueError(
                f"{column.place} holds {column.kind}, such as {word!r}, but was read "
                "as numbers in the fit. If it has labels, make it categorical."
            )
    elif not (column.kind == kind or (kind == CATEGORIES and is_labels)):
        raise ValueError(
            f"{column.place} holds {column.kind}, and it held {kind} in the fit. Give "
            "each column the kind that it had then."
        )


def _sorted(levels: set[Any]) -> Sequence[Any]:
    try:
        return sorted(levels)
    except TypeError:  # of several types
        return sorted(levels, key=repr)
