"""Data that ship with the package."""

from importlib import resources
from typing import Any

import numpy as np
from sklearn.utils import Bunch

__all__ = ["load_mauna_loa"]

_DESCRIPTION = """\
Weekly atmospheric CO2 at Mauna Loa Observatory, Hawaii, in parts per million: the 2,225
valid readings from March 1958 to December 2001. The data are in the public domain.

Keeling, C.D. and T.P. Whorf (2004). Atmospheric CO2 concentrations derived from flask
air samples at sites in the SIO network. In Trends: A Compendium of Data on Global
Change. Carbon Dioxide Information Analysis Center, Oak Ridge National Laboratory.

This copy was taken from the `co2` data set of statsmodels.
"""


def load_mauna_loa(*, return_X_y: bool = False) -> Any:
    """Load the weekly CO2 readings at Mauna Loa of Keeling and Whorf (2004).

    Parameters
    ----------
    return_X_y : bool, default=False
        Return ``(data, target)`` in place of a Bunch.

    Returns
    -------
    Bunch
        `data`, of shape (2225, 1), is the time in decimal years:
        2000 + (Julian date − 2451545) / 365.25. `target` is CO2 in parts per million.
        There are also `feature_names`, `target_names` and `DESCR`.

    Examples
    --------
    >>> from skgeorge.datasets import load_mauna_loa
    >>> X, y = load_mauna_loa(return_X_y=True)
    >>> X.shape, float(y[0])
    ((2225, 1), 316.1)
    """
    lines = resources.files(__name__).joinpath("mauna_loa.csv").read_text().split()
    dates, readings = zip(*(line.split(",") for line in lines[1:]))
    epoch = np.datetime64("2000-01-01T12")  # Julian date 2451545
    days = (np.array(dates, dtype="datetime64[D]") - epoch) / np.timedelta64(1, "D")
    X, y = 2000 + days[:, None] / 365.25, np.array(readings, dtype=float)
    if return_X_y:
        return X, y
    return Bunch(
        data=X,
        target=y,
        feature_names=["year"],
        target_names=["co2"],
        DESCR=_DESCRIPTION,
    )
