"""What the search is told of the estimator."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple


class Settings(NamedTuple):
    """A callable `optimizer` is called once for each start, on all the rows."""

    optimizer: str | Callable[..., Any] | None
    n_restarts: int
    max_iter: int | None
    tol: float | None
    n_jobs: int | None
    verbose: int
    automatic: bool  # whether the kernel is of our choosing
    warmed: bool  # whether it starts where an earlier fit ended
    priors: Mapping[str, Any] | None = None
    settled: bool = False  # whether a search on all the rows has ended at the start
