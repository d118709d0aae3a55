"""Tell the user how long a fit will take, and on request how far it has come."""

import math
import time
from contextlib import suppress

from .._model.evidence import Evidence
from .._solvers.base import RefusalError

_LONG = 60.0  # seconds
# The rows from which a fit may take that long, and the share of them that is timed
_CUBIC, _LINEAR = (2500, 1 / 4), (10_000, 1 / 32)
_PROBE = 1000, 2000  # the fewest rows to time, and for a cubic solver the most


class Progress:
    """Print each search's end and a line a second, or with verbose > 1 every step."""

    def __init__(self, verbose: int, quantity: str) -> None:
        self.verbose, self.quantity, self.began = verbose, quantity, time.time()

    def begin(self, stage: str, n_rows: int) -> None:
        self.label = f"{stage}, {n_rows:,} rows"
        self.first = math.nan
        self.printed = time.time()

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


def forewarning(evidence: Evidence, n_steps: float, verbose: int) -> list[str]:
    """Time a step on a few rows, and say so if this many on all will take long."""
    solver = evidence.solver
    n, (least, share) = len(solver.points), _CUBIC if solver.is_cubic else _LINEAR
    if n < least:
        return []
    count = int(
        min(share * n, _PROBE[1]) if solver.is_cubic else max(share * n, _PROBE[0])
    )
    probe, seconds = evidence.on(slice(count)), math.inf
    for _ in range(2):  # the first also pays for whatever the solver prepares once
        began = time.thread_time()  # which other programs' work does not stretch
        with suppress(RefusalError):
            probe.score(evidence.theta, curved=False)
        step = (time.thread_time() - began) * solver.cost(n) / solver.cost(count)
        if (seconds := min(seconds, n_steps * step)) < _LONG:
            return []
    minutes = seconds / 60
    span = f"{minutes:.0f} minute(s)" if minutes < 120 else f"{minutes / 60:.0f} hours"
    hint = "" if verbose else " verbose=1 shows its progress."
    return [
        f"This fit will take roughly {span}: it has {n:,} rows on the {solver.name} "
        f"solver. {solver.faster_ways}{hint}"
    ]
