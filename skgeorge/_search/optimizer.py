"""One search for the best theta from one start."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from .._engine.meanings import Role
from .._model.likelihood import Likelihood
from .._model.observations import Observations
from .._solvers.base import Solver
from .._support.arrays import Array
from .ranges import Ranges
from .settings import Settings

_MAX_ITER = 15_000  # SciPy's default

NEGLIGIBLE = 1e-3  # a gain in log likelihood that no statistician would notice
_ROUGH = 0.03  # the gain at which a restart is known well enough to be ranked
_FLAT = 1e-5  # a gradient below this is zero, as in SciPy


@dataclass
class Run:
    """Where a search ended, and what stopped it if it did not converge."""

    theta: Array
    value: float = -math.inf
    n_iter: int = 0
    problem: str | None = None  # "max_iter", "singular", or SciPy's message


@dataclass(frozen=True)
class Search:
    """A search within `box`. Without `ranges` it is the one that scikit-learn makes."""

    data: Observations
    solver: Solver
    box: Array
    ranges: Ranges | None
    settings: Settings
    rough: bool = False  # whether to stop once the run can be compared with others

    def run(self, start: Array, label: str, n_iter: int = 0) -> Run:
        run, progress = Run(start), _Progress(label, self.settings.verbose)
        method = self._plain if self.ranges is None else self._guarded
        if callable(self.settings.optimizer):
            method = self._custom

        def climb(solver: Solver) -> Array:
            run.n_iter = n_iter  # a solver's preliminary searches each have their own
            method(solver, run, progress)
            return run.theta

        self.solver.at(start).maximise(climb)
        progress.finish(run)
        return run

    def _custom(self, solver: Solver, run: Run, progress: "_Progress") -> None:
        def objective(theta: Array, eval_gradient: bool = True) -> Any:
            run.n_iter += 1
            if not eval_gradient:
                return -Likelihood(self.data, solver).value(theta)
            value, gradient = Likelihood(self.data, solver).score(theta)
            progress.step(run.n_iter, value)
            return -value, -gradient

        start = solver.program.theta.copy()
        assert callable(self.settings.optimizer)
        result = self.settings.optimizer(objective, start, bounds=self.box.copy())
        if not isinstance(result, tuple | list) or len(result) != 2:
            raise TypeError(
                "optimizer must return the best theta and its objective, such as "
                f"(result.x, result.fun), not {type(result).__name__}."
            )
        theta, least = result
        run.theta, run.value = np.array(theta, dtype=float), -float(least)

    def _plain(self, solver: Solver, run: Run, progress: "_Progress") -> None:
        def objective(theta: Array) -> tuple[float, Array]:
            value, gradient = Likelihood(self.data, solver).score(theta)
            return -value, -gradient

        def step(intermediate_result: OptimizeResult) -> None:
            run.n_iter += 1
            progress.step(run.n_iter, -intermediate_result.fun)

        result = minimize(
            objective,
            solver.program.theta,
            method="L-BFGS-B",
            jac=True,
            bounds=self.box,
            tol=self.settings.tol,
            callback=step,
            options={"maxiter": self._iterations_left(run)},
        )
        run.theta, run.value = result.x, -float(result.fun)
        run.problem = {0: None, 1: "max_iter"}.get(result.status, result.message)

    def _iterations_left(self, run: Run) -> int:
        return (self.settings.max_iter or _MAX_ITER) - run.n_iter

    def _guarded(self, solver: Solver, run: Run, progress: "_Progress") -> None:
        """Run L-BFGS-B, and again with a fresh memory for as long as that gains."""
        assert self.ranges is not None
        start = solver.program.theta.clip(*self.box.T)
        for retreat in (0, 0.25, 0.5, 1):
            theta = start + retreat * (self.ranges.safe - start)
            value, gradient = Likelihood(self.data, solver).score(theta)
            if value > -math.inf:
                break
        else:
            run.theta, run.value, run.problem = start, -math.inf, "singular"
            return
        run.theta, run.value = theta, value
        unit = self._units(solver, theta, gradient)
        tolerance = self.settings.tol
        if tolerance is None:
            tolerance = max(1e-6, 1e-9 * self.data.Y.size)
        if self.rough:
            tolerance = max(tolerance, _ROUGH)
        while self._iterations_left(run) > 0:
            before = run.value
            ascent = _Ascent(self, solver, run, gradient, unit, tolerance, progress)
            converged, gradient = ascent.climb(), ascent.gradient
            if converged or run.problem == "max_iter":
                return
            if run.value - before <= max(tolerance, NEGLIGIBLE):
                # Rounding error has hidden the way on, unless a wall is in the way.
                run.problem = "singular" if ascent.blocked else None
                return
        run.problem = "max_iter"

    def _units(self, solver: Solver, theta: Array, gradient: Array) -> Array:
        """Return steps over which the likelihood bends about alike.

        Over many cycles it bends a million times faster along a period than along a
        length, which slows L-BFGS-B badly. So that curvature is measured.
        """
        assert self.ranges is not None
        unit, usual = self.ranges.unit.copy(), self.data.Y.size / 10
        for i in self.ranges.where(Role.PERIOD):
            cycles = math.exp(min(max(self.ranges.sensible[i, 1] - theta[i], 0), 20))
            probe = theta.copy()
            probe[i] += (step := 1e-3 / cycles)
            value, moved = Likelihood(self.data, solver).score(probe)
            if value > -math.inf:
                curvature = abs(moved[i] - gradient[i]) / step
                unit[i] = math.sqrt(usual / max(curvature, usual))
        return unit


class _Ascent:
    """One call of L-BFGS-B, which moves `run` to the best point that it sees."""

    def __init__(
        self,
        search: Search,
        solver: Solver,
        run: Run,
        gradient: Array,
        unit: Array,
        tolerance: float,
        progress: "_Progress",
    ) -> None:
        self.search, self.solver, self.run, self.gradient = (
            search,
            solver,
            run,
            gradient,
        )
        self.tolerance, self.progress = tolerance, progress
        self.origin, self.previous = run.theta, run.value
        self.blocked = self.settled = False
        # In a box, the first step is the whole gradient. Stretch the variables so that
        # this is one unit, not a leap into a corner.
        self.stretch = math.sqrt(max(np.abs(gradient * unit).max(), 1e-2))
        self.unit = unit / self.stretch

    def climb(self) -> bool:
        """Return whether the search converged."""
        result = minimize(
            self._objective,
            np.zeros(len(self.origin)),
            method="L-BFGS-B",
            jac=True,
            bounds=(self.search.box - self.origin[:, None]) / self.unit[:, None],
            callback=self._step,
            options={
                "maxiter": self.search._iterations_left(self.run),
                # A long memory saves steps, but costs more than a small step does.
                "maxcor": min(10 + len(self.search.data.Y) // 20, 30),
                "ftol": 0,
                "gtol": _FLAT / self.stretch,
            },
        )
        limited = result.status == 1 and not self.settled
        self.run.problem = "max_iter" if limited else None
        return (self.settled or result.status == 0) and not self.blocked

    def _objective(self, x: Array) -> tuple[float, Array]:
        run = self.run
        theta = (self.origin + x * self.unit).clip(*self.search.box.T)
        if (theta == run.theta).all():
            return -run.value, -self.gradient * self.unit
        value, gradient = Likelihood(self.search.data, self.solver).score(theta)
        if value == -math.inf:
            # An infinity would end the search. Answer instead from the parabola whose
            # top lies a quarter of the way here, so that the line search backs off.
            self.blocked = True
            value = run.value - abs(self.gradient @ (theta - run.theta))
            gradient = -3 * self.gradient
        elif value > run.value:
            run.theta, run.value, self.gradient = theta, value, gradient
        return -value, -gradient * self.unit

    def _step(self, intermediate_result: OptimizeResult) -> None:
        self.run.n_iter += 1
        self.progress.step(self.run.n_iter, self.run.value)
        # The gain is absolute: a change of y's units shifts the likelihood.
        if self.run.value - self.previous <= self.tolerance:
            self.settled = True
            raise StopIteration
        self.previous, self.blocked = self.run.value, False


class _Progress:
    """Print each search's end and a line a second, or with verbose > 1 every step."""

    def __init__(self, label: str, verbose: int) -> None:
        self.label, self.verbose = label, verbose
        self.began = self.printed = time.monotonic()

    def step(self, n_iter: int, value: float) -> None:
        if self.verbose > 1 or (self.verbose and time.monotonic() - self.printed > 1):
            self._print(f"iteration {n_iter}", value)

    def finish(self, run: Run) -> None:
        if self.verbose:
            self._print(f"done after {run.n_iter} iterations", run.value)

    def _print(self, state: str, value: float) -> None:
        self.printed = time.monotonic()
        print(
            f"[{self.label}] {state}: log marginal likelihood {value:.8g} "
            f"({self.printed - self.began:.1f} s)",
            flush=True,
        )
