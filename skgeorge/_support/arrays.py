"""Checks that turn what users pass into finite float64 arrays, or say what is wrong."""

import datetime
import math
import re
from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

Array: TypeAlias = NDArray[np.float64]

_USUAL = 0.7  # a quantile of absolute errors, about one std, that 30% of outliers spare
_DATES = (
    datetime.date,
    datetime.time,
    datetime.timedelta,
    np.datetime64,
    np.timedelta64,
)
# The frame libraries' own classes and column types, by name so that none is imported.
_DATE_CLASSES = {"Period", "Interval", "BaseOffset", "MonthDayNano", "relativedelta"}
_DATE_TYPES = re.compile(
    r"(extension<pandas\.)?(date|time|duration|period|interval|month_day)",
    re.IGNORECASE,
)
_NUMBER_TYPES = re.compile(r"u?int\d|float|double|bool", re.IGNORECASE)
_FEW = 30  # numbers, which Python adds up sooner than NumPy has begun
_FINITE = "Every value must be finite: drop those rows or impute them."


def is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def column_names(data: Any) -> list[Any] | None:
    """Return the labels of a pandas, polars or pyarrow frame's columns, else None."""
    # Ask the class, because pandas answers for any attribute that a label spells.
    # pyarrow's `columns` holds the data.
    for attribute in ("column_names", "columns"):
        if hasattr(type(data), attribute):
            return list(getattr(data, attribute))
    return None


def _column_label(data: Any, index: int) -> str:
    names = column_names(data)
    return str(index) if names is None else repr(names[index])


def _is_text(value: Any) -> bool:
    if not isinstance(value, str | bytes):
        return False
    try:
        float(value)
    except ValueError:
        return True
    return False


def is_pandas_na(value: Any) -> bool:
    return type(value).__name__ == "NAType"  # pandas' own, which has no float


def _is_date_class(kind: type) -> bool:
    names = (base.__name__ for base in kind.__mro__)
    return issubclass(kind, _DATES) or not _DATE_CLASSES.isdisjoint(names)


def doubtful_columns(data: Any) -> Iterator[tuple[Any, str, Any]]:
    """Yield the number, declared type and values of columns that may not be numbers.

    A lone column has the number None.
    """
    cls = type(data)
    if column_names(data) is not None:
        # One by one, because polars turns dates beside numbers into their ticks.
        arrow = hasattr(cls, "column_names")
        for i, kind in enumerate(data.schema.types if arrow else data.dtypes):
            if getattr(kind, "kind", "O") in "biuf" or _NUMBER_TYPES.match(str(kind)):
                continue
            table = data.iloc if hasattr(cls, "iloc") else data
            yield i, str(kind), data.column(i) if arrow else table[:, i]
    elif cls.__module__.startswith("pyarrow") and hasattr(cls, "type"):
        yield None, str(data.type), data
    elif (values := np.asarray(data)).dtype.kind in "OMmSU":
        if values.ndim == 2:
            yield from ((i, "", column) for i, column in enumerate(values.T))
        elif values.ndim == 1:
            yield None, "", values


def refuse_dates_and_text(data: Any, name: str) -> None:
    """Raise an error that names the first column which holds dates or words."""
    if issparse(data):
        return
    if isinstance(data, np.ma.MaskedArray) and np.ma.is_masked(data):
        raise ValueError(f"{name} has masked entries. Drop or fill those rows first.")
    for i, declared, column in doubtful_columns(data):
        place = name if i is None else f"Column {_column_label(data, i)} of {name}"
        if _DATE_TYPES.match(declared) or any(
            map(_is_date_class, set(map(type, column := np.asarray(column))))
        ):
            raise ValueError(
                f"{place} holds dates or durations (or times, periods or intervals). "
                "Convert it to numbers in a unit of your choice, such as "
                "(t - t0) / np.timedelta64(1, 'D') for days."
                + " Or pass dates as a column of a table."
                * (place == "X")
            )
        if column.dtype == object and any(missing := list(map(is_pandas_na, column))):
            raise ValueError(
                f"{place} contains NaN (pandas.NA) in row {missing.index(True)}. "
                + _FINITE
            )
        if column.dtype.kind in "OSU" and any(map(_is_text, column)):
            raise ValueError(
                f"{place} holds text (strings). Drop it, or encode it as numbers, for "
                "example with OneHotEncoder in a ColumnTransformer."
            )


def require_finite(values: Array, name: str, labelled: Any = None) -> None:
    """Raise an error that places the first NaN or infinity."""
    is_few = values.size <= _FEW and math.isfinite(sum(values.ravel().tolist()))
    if is_few or np.isfinite(values).all():
        return
    first = tuple(np.argwhere(~np.isfinite(values))[0])
    place = f" in row {first[0]}" if first else ""
    if values.ndim == 2:
        place += f", column {_column_label(labelled, first[1])}"
    fault = "NaN" if np.isnan(values[first]) else "infinity"
    raise ValueError(f"{name} contains {fault}{place}. {_FINITE}")


def as_numbers(data: Any, name: str) -> Array:
    """Return a finite float64 array, which may be `data` itself."""
    values = data
    if type(data) is not np.ndarray or data.dtype != np.float64:
        if data is None:
            raise ValueError(f"{name} is None. Pass numbers.")
        if issparse(data):
            raise TypeError(f"{name} is sparse. Make it dense with .toarray().")
        refuse_dates_and_text(data, name)
        if np.iscomplexobj(data):
            raise ValueError(f"{name} is complex. Pass real numbers.")
        if hasattr(type(data), "iloc"):  # a nullable column's NA becomes NaN
            values = data.astype(np.float64)
        values = np.asarray(values, dtype=np.float64)
    require_finite(values, name, data)
    return values


def as_rows(data: Any, name: str, vectors: bool = True) -> NDArray[Any]:
    """Return points as the rows of a matrix; a 1-D array is n points on one axis.

    Without `vectors`, strings and other objects pass as they are.
    """
    if not vectors:
        objects = as_objects(data)
        if objects.dtype.kind in "OSU":
            return objects
    rows = as_numbers(data, name)
    if rows.ndim < 2:
        return rows.reshape(-1, 1)
    if rows.ndim > 2 or rows.shape[1] == 0:
        raise ValueError(
            f"{name} has the shape {rows.shape}. Pass one row for each point and at "
            "least one column."
        )
    return rows


def as_objects(data: Any) -> NDArray[Any]:
    try:
        return np.asarray(data)
    except ValueError:  # sequences of unequal lengths
        return np.fromiter(data, dtype=object)


def as_setting(value: Any, name: str) -> Array:
    """Return a kernel's argument as a float64 array of its own."""
    try:
        if value is None or isinstance(value, str) or np.iscomplexobj(value):
            raise TypeError
        numbers = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be real numbers, not {value!r}.") from None
    if not np.isfinite(numbers).all():
        raise ValueError(f"{name} must be finite, not NaN or infinite: {value!r}.")
    return numbers


def as_scalar(value: Any, name: str) -> float:
    if type(value) is float and math.isfinite(value):
        return value
    number = as_setting(value, name)
    if number.size != 1:
        raise ValueError(f"{name} must be a single number, not {value!r}.")
    return number.item()


def unpack_triangle(entries: Sequence[float]) -> Array:
    """Return the lower triangular matrix that has these entries, row by row."""
    size = math.isqrt(2 * len(entries))
    lower = np.zeros((size, size))
    lower[np.tril_indices(size)] = entries
    return lower


def clip(values: Array, low: Any, high: Any) -> Array:
    """NumPy's own has checks that take longer than this on a few numbers."""
    return np.minimum(np.maximum(values, low), high)


def within(values: Array, box: Array) -> Array:
    """Clip each value to its row of (low, high)."""
    return clip(values, box[:, 0], box[:, 1])


def is_plain(values: Any) -> bool:
    """Whether it can skip scikit-learn's checks, which outlast a small prediction."""
    is_array = type(values) is np.ndarray and values.dtype == np.float64
    return is_array and 0 < values.ndim < 3 and values.size > 0


def in_order_of_appearance(labels: Array) -> NDArray[np.intp]:
    """Number the labels 0, 1, 2 and so on, as they first appear."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return first.argsort().argsort()[inverse]


def usual_size(errors: Array) -> Array:
    """Return each column's robust std about zero, or 1 if all are zero."""
    sizes = np.abs(errors)
    usual = np.sort(sizes, axis=0)[int(_USUAL * len(sizes))]
    if np.count_nonzero(usual) == usual.size:
        return usual
    return np.where(usual, usual, np.where(sizes.any(axis=0), sizes.mean(axis=0), 1.0))
