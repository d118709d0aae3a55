"""What the training data could not show, so that a narrow band would mislead."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._engine.program import Code
from .._model.data import Observations
from .._support.caller import warn


def find(
    observations: Observations, code: Code, chosen: bool, tuned: bool
) -> dict[str, Any]:
    """Return plain data for the record, for a kernel that we have chosen or tuned."""
    X, y, _ = observations
    if (chosen or tuned) and (y == y[0]).all():
        return {"flat": True}
    if not chosen:
        return {}
    read = code.columns_read()
    ignored = {j: X[0, j] for j in range(X.shape[1]) if j not in read}
    return {"columns": ignored} if ignored else {}


def report(unknowns: dict[str, Any], rows: NDArray[Any], names: Any) -> None:
    """Warn if the std at these rows rests on something unknown."""
    if unknowns.get("flat"):
        warn(
            "All the training values of y were equal, so the fit cannot know how much "
            "y varies, and the std is too small away from them. Fit again once they "
            "differ, or give a kernel of the amplitude you expect, with optimizer=None."
        )
    for j, value in unknowns.get("columns", {}).items():
        if (np.abs(rows[:, j] - value) > 1e-14 * abs(value)).any():
            warn(
                f"Column {names[j] if names else j!r} was constant in training, at "
                f"{value:.10g}, and has other values here. The fit cannot know its "
                "effect, so the std is too small there. Fit on rows in which it varies."
            )
            return
