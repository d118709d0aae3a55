"""Why a fit that has converged may still be wrong."""

from functools import cached_property

import numpy as np

from .._engine.meanings import Role
from .._engine.parameters import Parameter
from .optimizer import Run, Search
from .ranges import Ranges
from .residuals import neighbour_correlation
from .rows import Layout

_EVIDENCE = 1.0  # log likelihood that a fit must gain on white noise to have a signal
_COLLAPSED = "The fit collapsed to the mean: it explains y little better than noise"


class Fit:
    """A finished fit. Each check returns a message, or None if it finds nothing."""

    def __init__(self, parameters: list[Parameter], search: Search, run: Run) -> None:
        self.parameters, self.search, self.run = parameters, search, run
        self.model, self.value = search.conclude(run)
        self.data, self.solver, self.theta = (
            self.model.data,
            self.model.solver,
            run.theta,
        )
        self.variance, self.layout = self.data.variance(), Layout(self.solver)
        self.automatic = search.settings.automatic

    @cached_property
    def ranges(self) -> Ranges:
        solver, priors = self.solver, self.search.objective.priors
        return self.search.ranges or Ranges(
            self.parameters, solver.program, solver.points, self.data, priors
        )

    def likely_fault(self) -> list[str]:
        if not self.variance > self.data.alpha.min():  # y is flat, or we have said why
            return []
        checks = (
            self._copies,
            self._collapse,
            self._alias,
            self._runaway,
            self._structure,
        )
        return next(([message] for check in checks if (message := check())), [])

    def is_at_its_scale(self) -> bool:
        """Return whether the residuals are about as large as the model expects."""
        values, weights = self.model.posteriors[0].residuals
        return 0.1 < np.einsum("ij,ij", values, weights) / values.size < 10

    def _blame(self, i: int, fault: str, remedy: str = "") -> str:
        low, high = self.ranges.sensible[i]
        return f"{self.parameters[i].name} = {self.theta[i]:.3g} {fault}. " + (
            remedy
            or f"If y has a signal, start or bound that parameter between {low:.3g} "
            f"and {high:.3g}, raise n_restarts_optimizer, or try another kernel."
        )

    def _copies(self) -> str | None:
        if not self.run.misled:
            return None
        return (
            f"{self.run.n_copies} rows are exact copies of others, in X and y. "
            "They look like readings without noise, so the fit finds too little of "
            'it. Drop the repeated (duplicate) rows, or use kernel="auto".'
        )

    def _collapse(self) -> str | None:
        data, gain = self.data, self.value - self.data.log_likelihood_of_noise()
        noisy = (
            self.solver.program.code.has(Role.NOISE)
            or self.solver.noise.max() > 1e-6 * self.variance
            or data.white is not None
        )
        # Threading noisy rows gains a little on the closest pairs, and no more.
        threaded = not noisy and gain < data.Y.size / 2
        if threaded and (gain < _EVIDENCE or self._is_spiky()) and self._wants_noise():
            also = f" Also, {cause}" if (cause := self._unlike_columns()) else ""
            return (
                f"{_COLLAPSED}, and the kernel has none, so it threads every row. If y "
                f"is noisy, add a WhiteKernel or pass yerr.{also}"
            )
        has_model = data.mean.curve is not None and data.mean.curve.is_model
        if gain >= _EVIDENCE or (noisy and (data.H.shape[1] > 1 or has_model)):
            return None  # the mean itself may explain y
        if len(data.Y) < 10 + 2 * len(self.layout.columns):
            return None  # so few rows may not show a signal yet
        cause = self._cause_of_collapse()
        return cause and f"{_COLLAPSED}, and {cause}"

    def _is_spiky(self) -> bool:
        return bool(
            (
                self.ranges.excess(self.theta)[self.ranges.where(Role.LENGTH)] < -0.5
            ).any()
        )

    def _wants_noise(self) -> bool:
        """Return whether the same kernel does far better with some noise."""
        ranges, likelihood = self.ranges, self.search.objective.likelihood
        theta = ranges.sized(self.theta, ranges.where(Role.AMPLITUDE), 1.0)
        lengths = ranges.where(Role.LENGTH)
        for share in (0.03, 0.3):
            noise = self.solver.noise + share * self.variance
            solver = likelihood.solver.at(self.solver.program.theta, noise)
            noisy = self.search.objective.through(solver)
            for place in (0.3, 0.55, 0.8):
                trial = ranges.placed(theta, lengths, place, bounded=False)
                if noisy.likelihood.value(trial) > self.value + 5:
                    return True
        return False

    def _unlike_columns(self) -> str | None:
        for i in self.ranges.where(Role.LENGTH):
            node, slot = self.ranges.slots[i]
            columns = slot.meaning.columns or self.solver.program.code.nodes[node].reads
            spans = np.ptp(self.solver.points.table[list(columns)], axis=1)
            if spans.max() > 30 * (least := spans[spans > 0].min(initial=np.inf)):
                return (
                    f"{self.parameters[i].name} is one length for columns whose spans "
                    f"run from {least:.3g} to {spans.max():.3g}. Give each column a "
                    'length of its own, scale X, or use kernel="auto".'
                )
        return None

    def _cause_of_collapse(self) -> str | None:
        ranges, program = self.ranges, self.solver.program
        excess, lengths = ranges.excess(self.theta), ranges.where(Role.LENGTH)
        amplitudes = ranges.where(Role.AMPLITUDE)
        if self.automatic:
            return (
                "no length scale does better. Either y does not depend on X, or it "
                "changes faster than the rows can show: add rows, or other columns."
            )
        if cause := self._unlike_columns():
            return cause
        for i in lengths + ranges.where(Role.PERIOD):
            if excess[i] < -0.5:
                return self._blame(i, "is shorter than the spacing of X")
        for i in amplitudes:
            if excess[i] < -2:
                return self._blame(i, "leaves the signal no variance")
        if lengths and excess[lengths].min() > 2:
            return self._blame(lengths[0], "is far longer than the extent of X")
        signal = program.size(self.solver.points, noise=False)
        if not amplitudes and 0 < 30 * signal < self.variance:
            return (
                f"the kernel has no amplitude to reach the variance of y, "
                f"{self.variance:.3g}. Multiply it by a number, or set "
                "normalize_y=True."
            )
        # Otherwise errors that are known, but too large, can lose to fitted noise.
        if signal and self.solver.noise.max() < 0.1 * self.variance:
            return (
                "this kernel finds no signal. If y has one, set mean, scale X and y, "
                'or try kernel="auto".'
            )
        return None

    def _alias(self) -> str | None:
        """On evenly spaced rows, a period under two steps fits as a longer one does."""
        if not self.solver.program.code.has(Role.PERIOD):
            return None
        ranges, information = self.ranges, self.run.information
        for i in ranges.aliased(self.theta):
            # Where little is known of a period, nothing oscillates.
            if information is None or information[i] > self.data.Y.size:
                return "A fitted period is below the spacing of X: " + self._blame(
                    i,
                    "cannot be told from a longer one at these rows, and the fit is "
                    "wrong between them",
                    "Start or bound that parameter above "
                    f"{ranges.sensible[i, 0]:.3g}, or freeze it if it is known.",
                )
        return None

    def _runaway(self) -> str | None:
        size = self.solver.program.size(self.solver.points)
        if self.automatic or size < 1e3 * self.variance:
            return None
        ranges = self.ranges
        noise = ranges.white_variance(self.theta) + self.solver.noise.max()
        if (
            noise < 1e-6 * self.variance
        ):  # exact data rightly draw a smooth kernel there
            return None
        excess, shares = ranges.excess(self.theta), ranges.shares(self.theta)
        for term in ranges.terms():
            lengths = [i for i in term if ranges.roles[i] is Role.LENGTH]
            # A broad mixture of lengths has short ones too, whatever its own is.
            if any(ranges.roles[i] is Role.SHAPE and excess[i] < -1 for i in term):
                continue
            if lengths and excess[lengths].min() > 3.4 and shares[term].max() > 1e3:
                return "A term's amplitude and length ran off together: " + self._blame(
                    lengths[0],
                    "is far longer than the extent of X, so the term stands in for an "
                    "offset or a trend",
                    'Set mean="linear" or "constant".',
                )
        return None

    def _structure(self) -> str | None:
        correlation, score = neighbour_correlation(self.model, self.layout)
        if correlation < 0.65 or score < 4.5 or self.run.n_copies > self.layout.n / 20:
            return None
        return (
            "The leave-one-out residuals are strongly correlated with their "
            f"neighbours' ({correlation:.2f}), so the fit takes structure for noise. "
            "Add a term with a shorter length or a period, check the bounds and any "
            'known noise, or try kernel="search".'
        )
