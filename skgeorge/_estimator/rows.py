"""X as the estimator reads it: numbers, days and the codes of categories."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse
from sklearn.gaussian_process import kernels as sk
from sklearn.utils.validation import validate_data

from .._engine import tree
from .._support import frames
from .._support.arrays import (
    as_objects,
    is_plain,
    refuse_dates_and_text,
    require_finite,
)
from .._support.frames import Levels, Schema

INPUTS = ("n_features_in_", "feature_names_in_")


class Rows(NamedTuple):
    """Checked rows, which may be the caller's own array."""

    values: NDArray[Any]
    schema: Schema | None = None  # unless all the columns are numbers

    @property
    def levels(self) -> Levels:
        return self.schema.levels if self.schema else {}


def read_new(estimator: Any, X: Any, settings: Any) -> tuple[Rows, dict[str, Any]]:
    """Return rows to fit, and the attributes in which scikit-learn describes them."""
    if is_plain(X) and X.ndim == 2:
        require_finite(X, "X")
        return Rows(X), {"n_features_in_": X.shape[1]}
    twin, kernel = object.__new__(type(estimator)), settings.kernel
    twin.__dict__ = {k: v for k, v in vars(estimator).items() if k not in INPUTS}
    is_given = isinstance(kernel, sk.Kernel)
    vectors, rows = not is_given or tree.needs_vectors(kernel), None
    if vectors and (columns := frames.read_columns(X)):
        listed = tree.listed_levels(kernel) if is_given else []
        schema = Schema.of(columns, listed, _takes_labels(settings))
        frames.question(columns, schema, listed)
        if set(schema.kinds) != {frames.NUMBERS}:
            validate_data(twin, X, reset=True, skip_check_array=True)
            rows = Rows(schema.encode(columns, X), schema)
    rows = rows or Rows(_as_they_are(twin, X, vectors, reset=True))
    return rows, {k: v for k, v in vars(twin).items() if k in INPUTS}


def _takes_labels(settings: Any) -> bool:
    """Return whether numbers may be read as labels: nothing needs their values."""
    if isinstance(settings.kernel, sk.Kernel):
        return bool(tree.label_kernels(settings.kernel))
    models = settings.mean, settings.white_noise
    has_functions = any(not isinstance(x, str | float | int | None) for x in models)
    return settings.chooses_kernel and not has_functions


def read_more(estimator: Any, X: Any, schema: Schema | None, vectors: bool) -> Rows:
    """Return rows like those fitted. Their schema has any new levels too."""
    if schema is None and is_plain(X) and _is_as_fitted(estimator, X):
        require_finite(X, "X")
        return Rows(X)
    if vectors and (columns := frames.read_columns(X, always=schema is not None)):
        validate_data(estimator, X, reset=False, skip_check_array=True)
        wider = (schema or Schema.of_numbers(len(columns))).including(columns)
        return Rows(wider.encode(columns, X), schema and wider)
    return Rows(_as_they_are(estimator, X, vectors, reset=False), schema)


def _is_as_fitted(estimator: Any, X: NDArray[Any]) -> bool:
    width = getattr(estimator, "n_features_in_", None)
    return X.shape[1:] == (width,) and not hasattr(estimator, "feature_names_in_")


def _as_they_are(
    estimator: Any, given: Any, vectors: bool, reset: bool
) -> NDArray[Any]:
    """Return finite float64 rows; without `vectors`, any objects will do."""
    X = given if vectors or issparse(given) else as_objects(given)
    if vectors or (X.ndim == 2 and X.dtype.kind in "biuf"):
        refuse_dates_and_text(given, "X")
        X = validate_data(
            estimator, given, reset=reset, dtype=np.float64, ensure_all_finite=False
        )
    else:
        X = validate_data(
            estimator, X, reset=reset, dtype=None, ensure_2d=False, allow_nd=True
        )
    if X.dtype == np.float64:
        require_finite(X, "X", given)
    return X


def note_inputs(estimator: Any, inputs: dict[str, Any]) -> None:
    vars(estimator).update(inputs)
    for name in INPUTS - inputs.keys():
        vars(estimator).pop(name, None)
