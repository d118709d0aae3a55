"""One search for the best theta from one start."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from .._model.predictions import Model
from .._solvers.base import Solver
from .._support.arrays import Array
from .newton import Newton
from .objective import Objective
from .progress import Progress
from .ranges import Ranges
from .settings import Settings
from .terrain import Terrain

NEGLIGIBLE = 1e-3  # a gain in log likelihood that no statistician would notice
_ROUGH = 0.03  # the gain at which a search is known well enough to be ranked
_MAX_ITER = 15_000  # SciPy's default
_MOST_FOR_NEWTON = 100  # parameters


@dataclass
class Run:
    """Where a search ended, and what stopped it if it did not converge."""

    theta: Array
    value: float = -math.inf
    first_value: float = -math.inf  # at its start
    n_iter: int = 0
    problem: str | None = None  # one that `diagnosis` names, or SciPy's message
    leap: Array | None = None  # a last, small step, which the fit's own factor checks
    information: Array | None = None  # the curvature's diagonal
    n_copies: int = 0  # rows that repeat others exactly
    misled: bool = False  # whether those have spoilt the fit
    fit: tuple[Model, float] | None = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"fit": None}


@dataclass(frozen=True)
class Search:
    """A search within `box`. Without `ranges` it is the one that scikit-learn makes."""

    objective: Objective
    box: Array
    ranges: Ranges | None
    settings: Settings
    progress: Progress
    rough: bool = False  # whether to stop once the run can be compared with others
    rival: float = -math.inf  # a run that cannot reach this value is given up

    def run(self, start: Array, stage: str, spent: int = 0) -> Run:
        """`spent` iterations of `max_iter` have gone into the start."""
        run, solver = Run(start, n_iter=spent), self.objective.likelihood.solver
        count = len(solver.program.theta)
        method = self._plain if self.ranges is None else self._guarded
        if callable(self.settings.optimizer):
            method = self._custom

        def climb(solver: Solver) -> Array:
            limit = run.n_iter - spent + (self.settings.max_iter or _MAX_ITER)
            run.problem = run.leap = None
            theta = np.concatenate([solver.program.theta, run.theta[count:]])
            method(self.objective.through(solver), theta, run, limit)
            return run.theta[:count]

        self.progress.begin(stage, len(solver.points))
        solver.at(start[:count]).maximise(climb)
        self.progress.finish(run.n_iter, run.value)
        return run

    def conclude(self, run: Run) -> tuple[Model, float]:
        """Return the model where a run ends, and its likelihood."""
        likelihood, prior = self.objective.likelihood, self.objective.prior

        def fit(theta: Array) -> tuple[Model, float]:
            data, solver = likelihood.at(theta)
            return Model.fit(data, solver.refreshed())

        leap, run.leap = run.leap, None
        if leap is not None:
            try:
                run.fit = fit(leap)
            except np.linalg.LinAlgError:
                run.fit = None
            # A solver that was made anew may have a likelihood that differs a little.
            if run.fit and (value := run.fit[1] + prior(leap)) > run.value - NEGLIGIBLE:
                run.theta, run.value = leap, value
            else:
                run.fit = None
        run.fit = run.fit or fit(run.theta)
        return run.fit

    def _count(self, run: Run, value: float) -> None:
        run.n_iter += 1
        self.progress.step(run.n_iter, value)

    def _custom(self, objective: Objective, start: Array, run: Run, limit: int) -> None:
        def negative(theta: Array, eval_gradient: bool = True) -> Any:
            if not eval_gradient:
                run.n_iter += 1
                return -objective.value(theta)
            value, gradient, _ = objective.expand(theta, curved=False)
            self._count(run, value)
            return -value, -gradient

        assert callable(self.settings.optimizer)
        result = self.settings.optimizer(negative, start.copy(), bounds=self.box.copy())
        if not isinstance(result, tuple | list) or len(result) != 2:
            raise TypeError(
                "optimizer must return the best theta and its objective, such as "
                f"(result.x, result.fun), not {type(result).__name__}."
            )
        theta, least = result
        run.theta = np.array(theta, dtype=float).ravel()
        run.value = -float(np.asarray(least).item())

    def _plain(self, objective: Objective, start: Array, run: Run, limit: int) -> None:
        def negative(theta: Array) -> tuple[float, Array]:
            value, gradient, _ = objective.expand(theta, curved=False)
            return -value, -gradient

        self._lbfgs(negative, start, self.box, run, limit, tol=self.settings.tol)

    def _lbfgs(
        self,
        negative: Any,
        start: Array,
        box: Array,
        run: Run,
        limit: int,
        tol: float | None = None,
        least_gain: float = -math.inf,
    ) -> None:
        values = [-math.inf]

        def step(intermediate_result: OptimizeResult) -> None:
            values.append(-intermediate_result.fun)
            self._count(run, values[-1])
            if values[-1] - values[-2] < least_gain:
                raise StopIteration

        result = minimize(
            negative,
            start,
            method="L-BFGS-B",
            jac=True,
            bounds=box,
            tol=tol,
            callback=step,
            options={"maxiter": limit - run.n_iter},
        )
        run.theta, run.value = result.x, -float(result.fun)
        # SciPy gives no status where the bounds leave nothing to search.
        limited = "max_iter" if run.n_iter >= limit else "maxfun"
        problems = {0: None, 99: None, 1: limited}
        run.problem = problems.get(result.get("status", 0), result.message)

    def _tolerance(self, objective: Objective) -> float:
        tolerance = self.settings.tol
        if tolerance is None:  # steps on few rows are cheap
            size = objective.likelihood.data.Y.size
            tolerance = min(max((size / 2000) ** 5, 1e-9), 1e-2)
            tolerance = max(tolerance, objective.likelihood.solver.blur)
        return max(tolerance, _ROUGH * self.rough)

    def _guarded(
        self, objective: Objective, start: Array, run: Run, limit: int
    ) -> None:
        """Search in the data's units, and back off where the matrix does not factor."""
        assert self.ranges is not None
        start, curved = start.clip(*self.box.T), len(start) <= _MOST_FOR_NEWTON
        for retreat in (0, 0.25, 0.5, 1):
            theta = start + retreat * (self.ranges.safe - start)
            if (here := objective.expand(theta, curved=curved)).value > -math.inf:
                break
        else:
            run.theta, run.value, run.problem = start, -math.inf, "singular"
            return
        run.theta, run.value = theta, here.value
        if run.first_value == -math.inf:
            run.first_value = here.value
        self.progress.start_from(here.value)
        terrain = Terrain(objective, self.ranges)
        if here.curvature is None:
            unit = terrain.first_units(theta)
            self._first_order(objective, unit, here.gradient, run, limit)
        else:
            self._second_order(
                Newton(terrain, self.box, theta, here),
                run,
                limit,
                self._tolerance(objective),
            )

    def _second_order(
        self, newton: Newton, run: Run, limit: int, tolerance: float
    ) -> None:
        first = run.n_iter
        while run.n_iter < limit:
            left, value = newton.propose(), newton.here.value
            if math.isnan(left):  # no step can be taken, nor would any count
                run.problem = "singular"
                break
            if left <= tolerance + 1e-15 * abs(value):
                run.leap, run.problem = newton.target, newton.obstacle
                run.n_iter += 1
                break
            if run.n_iter > first + 3 and value + 30 * left < self.rival - 3:
                break
            if newton.advance():
                self._count(run, newton.here.value)
        else:
            run.problem = "max_iter"
        run.theta, run.value = newton.theta, newton.here.value
        run.information = np.diagonal(np.asarray(newton.here.curvature))

    def _first_order(
        self, objective: Objective, unit: Array, gradient: Array, run: Run, limit: int
    ) -> None:
        """Run L-BFGS-B, whose steps cost less where the parameters are very many."""
        origin, value = run.theta, run.value
        best: list[Any] = [value, origin, gradient]
        # In a box, the first step is the whole gradient. Stretch the variables so that
        # this is one unit, not a leap into a corner.
        unit = unit / math.sqrt(max(np.abs(gradient * unit).max(), 1e-2))

        def negative(x: Array) -> tuple[float, Array]:
            theta = (origin + x * unit).clip(*self.box.T)
            value, gradient, _ = objective.expand(theta, curved=False)
            if value == -math.inf:
                # An infinity would end the search. Answer instead from the parabola
                # whose top lies a quarter of the way here, so that it backs off.
                value, gradient = (
                    best[0] - abs(best[2] @ (theta - best[1])),
                    -3 * best[2],
                )
            elif value > best[0]:
                best[:] = value, theta, gradient
            return -value, -gradient * unit

        box = (self.box - origin[:, None]) / unit[:, None]
        least_gain = self._tolerance(objective) / 100
        self._lbfgs(negative, 0 * origin, box, run, limit, 0.0, least_gain)
        run.value, run.theta = best[:2]
        if run.problem not in ("max_iter", "maxfun"):
            run.problem = None  # rounding error has hidden the way on
