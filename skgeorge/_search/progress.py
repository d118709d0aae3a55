"""Tell the user how long a fit will take, and on request how far it has come."""

import math
import time

from .._solvers.dense.solver import OTHER_SOLVERS
from .objective import Objective

_LONG = 60.0  # seconds
_DENSE_GROWTH = 2.7  # not 3, because BLAS runs faster on a larger matrix


class Progress:
    """Print each search's end and a line a second, or with verbose > 1 every step."""

    def __init__(self, verbose: int, quantity: str) -> None:
        self.verbose, self.quantity, self.began = verbose, quantity, time.time()

    def begin(self, stage: str, n_rows: int) -> None:
        self.label, self.first, self.printed = (
            f"{stage}, {n_rows:,} rows",
            math.nan,
            time.time(),
        )

    def start_from(self, value: float) -> None:
        if math.isnan(self.first):
            self.first = value

    def step(self, n_iter: int, value: float) -> None:
        self.start_from(value)
        if self.verbose > 1 or (self.verbose and time.time() - self.printed > 1):
            self._print(f"iteration {n_iter}", value)

    def finish(self, n_iter: int, value: float) -> None:
        self.start_from(value)
        if self.verbose:
            self._print(f"done after {n_iter} iterations", value)

    def close(self, n_iter: int, value: float) -> None:
        if self.verbose:
            print(
                f"[the fit] {n_iter} iterations led to the log marginal likelihood "
                f"{value:.8g} ({time.time() - self.began:.1f} s)",
                flush=True,
            )

    def _print(self, state: str, value: float) -> None:
        self.printed = time.time()
        print(
            f"[{self.label}] {state}: {self.quantity} {value:.8g}, gain "
            f"{value - self.first:.3g} ({self.printed - self.began:.1f} s)",
            flush=True,
        )


def forewarning(objective: Objective, n_steps: float, verbose: int) -> list[str]:
    """Time a step on a few rows, and say so if this many on all will take long."""
    solver = objective.likelihood.solver
    n = len(solver.points)
    if n < (2500 if solver.is_cubic else 10_000):
        return []
    count = min(n // 4, 2000) if solver.is_cubic else max(n // 32, 1000)
    probe, durations = objective.on(slice(count)), []
    for _ in range(2):  # the first also pays for whatever the solver prepares once
        began = time.thread_time()  # which other programs' work does not stretch
        probe.likelihood.expand(objective.likelihood.theta, curved=False)
        durations.append(time.thread_time() - began)
        seconds = (
            n_steps
            * min(durations)
            * (n / count) ** (_DENSE_GROWTH if solver.is_cubic else 1)
        )
        if seconds < _LONG:
            return []
    span = (
        f"{seconds / 60:.0f} minute(s)"
        if seconds < 7200
        else f"{seconds / 3600:.0f} hours"
    )
    name = "dense" if solver.is_cubic else solver.name
    faster = (
        OTHER_SOLVERS
        if solver.is_cubic
        else "Fewer rows or a simpler kernel take less."
    )
    return [
        f"This fit will take roughly {span}: it has {n:,} rows on the {name} "
        f"solver. {faster}{'' if verbose else ' verbose=1 shows its progress.'}"
    ]
