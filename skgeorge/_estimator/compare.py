"""Choose among kernels by their evidence."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from .._model.evidence import bic
from .base import require_fit
from .regressor import GaussianProcessRegressor


def compare_kernels(
    kernels: Mapping[Any, Any],
    X: ArrayLike,
    y: ArrayLike,
    *,
    estimator: GaussianProcessRegressor | None = None,
    yerr: ArrayLike | None = None,
    n_jobs: int | None = None,
) -> dict[str, Any]:
    """Fit each candidate kernel, and rank them by log marginal likelihood.

    Parameters
    ----------
    kernels : dict
        The candidates by name.
    X, y, yerr
        As for `GaussianProcessRegressor.fit`.
    estimator : GaussianProcessRegressor, optional
        The settings for every fit. Likelihoods compare only under one `mean`, so if it
        has none and a candidate is "auto" or "search", all get a constant mean.
    n_jobs : int, optional
        The number of joblib workers.

    Returns
    -------
    dict
        Columns of equal length, best first, ready for ``pandas.DataFrame``: `name`,
        `log_marginal_likelihood`, `bic` (lower is better; it counts the entries of
        `theta_`), `loo_log_density` (summed over y; NaN if a row cannot be left
        out) and the fitted `estimator`.

    Examples
    --------
    >>> import numpy as np
    >>> from skgeorge import compare_kernels, kernels
    >>> X = np.linspace(0, 6, 30)[:, None]
    >>> rough, smooth = 1.0 * kernels.ExpKernel(), 1.0 * kernels.ExpSquaredKernel()
    >>> candidates = {"rough": rough, "smooth": smooth}
    >>> compare_kernels(candidates, X, np.sin(X[:, 0]), yerr=0.01)["name"]
    ['smooth', 'rough']
    """
    if not isinstance(kernels, Mapping) or not kernels:
        raise ValueError(
            'kernels must be a dict of candidates, such as {"rough": ExpKernel()}.'
        )
    template = GaussianProcessRegressor() if estimator is None else estimator
    if not isinstance(template, GaussianProcessRegressor):
        raise TypeError(
            f"estimator must be skgeorge's GaussianProcessRegressor, not "
            f"{estimator!r}. For a Pipeline, transform X first."
        )
    if template.mean is None and any(isinstance(k, str) for k in kernels.values()):
        template = clone(template).set_params(mean="constant")
    rows = Parallel(n_jobs)(
        delayed(_assess)(name, clone(template).set_params(kernel=kernel), X, y, yerr)
        for name, kernel in kernels.items()
    )
    rows.sort(key=lambda row: -row["log_marginal_likelihood"])
    columns = {key: [row[key] for row in rows] for key in rows[0]}
    lists = ("name", "estimator")
    return {key: x if key in lists else np.array(x) for key, x in columns.items()}


def _assess(
    name: Any, gp: GaussianProcessRegressor, X: Any, y: Any, yerr: Any
) -> dict[str, Any]:
    try:
        gp.fit(X, y, **({} if yerr is None else {"yerr": yerr}))
    except Exception as error:
        error.add_note(f"This happened while fitting the candidate {name!r}.")
        raise
    try:
        left_out = gp.leave_one_out().log_density.sum()
    except ValueError:  # the mean needs one of the rows
        left_out = math.nan
    evidence = gp.log_marginal_likelihood_value_
    return {
        "name": name,
        "log_marginal_likelihood": evidence,
        "bic": bic(evidence, len(gp.theta_), require_fit(gp).predictor.data),
        "loo_log_density": left_out,
        "estimator": gp,
    }
