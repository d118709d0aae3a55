"""What the training data could not show, so that a narrow band would mislead."""

from collections.abc import Container
from typing import Any

import numpy as np

from .._engine.points import LevelNumbers
from .._engine.program import Code
from .._model.data import Observations
from .._model.predictor import Predictor
from .._support.arrays import Array
from .._support.caller import warn
from .rows import Rows


def find(
    observations: Observations, code: Code, chosen: bool, tuned: bool
) -> dict[str, Any]:
    """Return plain data for the record, for a kernel that we have chosen or tuned."""
    X, y, _ = observations
    if (chosen or tuned) and (y == y[0]).all():
        return {"flat": True}
    if not chosen:
        return {}
    ignored = constant_columns(X, code.columns_read())
    return {"columns": ignored} if ignored else {}


def constant_columns(X: Array, skipped: Container[int] = ()) -> dict[int, float]:
    """Return each such column's value, by its number."""
    columns = (j for j in range(X.shape[1]) if j not in skipped)
    return {j: X[0, j] for j in columns if (X[:, j] == X[0, j]).all()}


def report(unknowns: dict[str, Any], rows: Rows, names: Any) -> None:
    """Warn if the std at these rows rests on something unknown."""
    if unknowns.get("flat"):
        warn(
            "All the training values of y were equal, so the fit cannot know how much "
            "y varies, and the std is too small away from them. Fit again once they "
            "differ, or give the regressor a kernel of the amplitude you expect, with "
            "optimizer=None."
        )
    for j, value in unknowns.get("columns", {}).items():
        if (np.abs(rows.values[:, j] - value) > 1e-14 * abs(value)).any():
            shown = repr(rows.levels[j][int(value)]) if j in rows.levels else None
            warn(
                f"Column {names[j] if names else j!r} was constant in training, at "
                f"{shown or format(value, '.10g')}, and has other values here. The fit "
                "cannot know its effect, so the std is too small there. Fit on rows "
                "in which it varies."
            )
            return


def check_levels(predictor: Predictor, rows: Rows, names: Any, is_std: bool) -> None:
    """Refuse new levels that the kernel cannot take, and warn of new intercepts."""
    for feature in predictor.solver.program.code.features:
        if isinstance(feature, LevelNumbers) and feature.levels is not None:
            for level in rows.levels[feature.columns[0]][len(feature.levels) :]:
                feature.refuse(level)
    intercepts = predictor.data.mean.codes if is_std else None
    for j, codes in (intercepts or {}).items():
        if (new := np.setdiff1d(rows.values[:, j], codes)).size:
            warn(
                f"Column {names[j] if names else j!r} has a level that the fit did not "
                f'see, {rows.levels[j][int(new[0])]!r}. mean="linear" gives it the '
                "average intercept, and the std does not count the doubt about that."
            )
