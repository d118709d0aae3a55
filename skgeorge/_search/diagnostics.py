"""Why a fit that has converged may still be wrong. At most one cause is named."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._engine.meanings import Role
from .._model.evidence import Evidence, evidence_of_noise
from .._model.log_posterior import LogPosterior
from .._model.noise import EXACT
from . import convergence
from .problem import Problem, Run, conclude
from .residuals import Autocorrelation
from .scales import Scales
from .starts import periods

_COLLAPSED = "The fit collapsed to the mean: it explains y little better than noise"
_SIGNAL = 1.0  # log likelihood that a fit must gain on white noise to have a signal
_DECISIVE = 5.0  # a gain in log likelihood
_TRIAL_NOISES, _TRIAL_LENGTHS = (0.03, 0.3), (0.3, 0.55, 0.8)  # shares, and levels
_UNLIKE = 30.0  # a ratio of two spans, or of two variances
# E-folds beyond the data's range: below the spacing, far off, and thirty extents
_SHORT, _FAR, _RUNAWAY = 0.5, 2.0, math.log(30)
_VAST = 1e3  # an amplitude, over the variance of y
_CORRELATED = 0.65, 4.5  # residuals' correlation and z-score; good fits reach 0.5
_LEAST_CYCLES = 3.0  # below which a period only shapes a trend


def diagnose(problem: Problem, run: Run, is_users_kernel: bool) -> list[str]:
    """Return what to say of a finished search: its limits, and one likely fault."""
    layout = problem.evidence.layout
    given = slice(0 if is_users_kernel else layout.kernel.stop, None)
    messages = convergence.at_bounds(layout.parameters[given], run.theta[given])
    # Either it has not converged yet, or scikit-learn's own warnings tell enough.
    if run.failure in ("max_iter", "maxfun") or (messages and not problem.scales):
        return convergence.unfinished(run) + messages
    predictor, value = conclude(problem, run)
    values, weights = predictor.posteriors[0].residuals
    # Exact data draw a good fit, whose residuals suit it, to the edge of what factors.
    if (
        run.failure != "singular"
        or not 0.1 < np.vdot(values, weights) / values.size < 10
    ):
        messages = convergence.unfinished(run) + messages
    messages += convergence.without_effect(predictor.evidence)
    if predictor.data.variance > predictor.data.noise.alpha.min():  # or we said why not
        case = _Case(problem, run, predictor.evidence, value, is_users_kernel)
        checks = _copies, _collapse, _alias, _second_period, _runaway, _structure
        messages += itertools.islice(filter(None, (x(case) for x in checks)), 1)
    return messages


@dataclass(frozen=True)
class _Case:
    problem: Problem
    run: Run
    fitted: Evidence
    value: float
    is_users_kernel: bool

    @cached_property
    def scales(self) -> Scales:
        return self.problem.scales or Scales.of(
            self.fitted, self.problem.posterior.priors
        )

    def excess(self, role: Role) -> dict[int, float]:
        excess = self.scales.excess(self.run.theta)
        return {i: excess[i] for i in self.scales.where(role)}

    def known_noise(self) -> float:
        """Return the largest, as a share of the variance of y."""
        return self.fitted.data.noise.largest / self.fitted.data.variance

    def blame(self, i: int, fault: str, remedy: str = "") -> str:
        low, high = self.scales.ranges.ends[i]
        return f"{self.fitted.layout.names[i]} = {self.run.theta[i]:.3g} {fault}. " + (
            remedy
            or f"If y has a signal, start or bound that parameter between {low:.3g} "
            f"and {high:.3g}, raise n_restarts_optimizer, or try another kernel."
        )


def _copies(case: _Case) -> str | None:
    if not case.run.n_copies:
        return None
    return (
        f"{case.run.n_copies} rows are exact copies of others, in X and y. They look "
        "like readings without noise, so the fit finds too little of it. If they were "
        "entered twice, drop the duplicate rows"
        + (', or use kernel="auto".' if case.is_users_kernel else ".")
    )


def _collapse(case: _Case) -> str | None:
    data, code = case.fitted.data, case.fitted.solver.program.code
    gain = case.value - evidence_of_noise(data)
    is_noisy = code.has(Role.NOISE) or data.noise.function or case.known_noise() > EXACT
    # Interpolating noisy rows gains a little on the closest pairs, and no more.
    if not is_noisy and gain < data.Y.size / 2:
        is_spiky = min(case.excess(Role.LENGTH).values(), default=0) < -_SHORT
        if (gain < _SIGNAL or is_spiky) and _wants_noise(case):
            also = f" Also, {cause}" if (cause := _unlike_columns(case)) else ""
            return (
                f"{_COLLAPSED}, and the kernel has none, so it threads every row: it "
                "interpolates. If y is noisy, add a WhiteKernel or pass yerr." + also
            )
    if gain >= _SIGNAL or (
        is_noisy and (data.basis.H.shape[1] > 1 or data.mean.is_model)
    ):
        return None  # the mean itself may explain y
    if len(data.Y) < 10 + 2 * len(case.problem.geometry.columns):
        return None  # so few rows may not show a signal yet
    cause = _cause_of_collapse(case)
    return cause and f"{_COLLAPSED}, and {cause}"


def _wants_noise(case: _Case) -> bool:
    """Return whether the same kernel does far better with some noise."""
    scales, data = case.scales, case.fitted.data
    theta = scales.sized(case.run.theta, scales.where(Role.AMPLITUDE), 1.0)
    lengths = scales.where(Role.LENGTH)
    for share, level in itertools.product(_TRIAL_NOISES, _TRIAL_LENGTHS):
        noise = data.noise.with_jitter(share * data.variance, is_jitter=False)
        noisy = case.problem.evidence.with_noise(noise)
        theta[lengths] = scales.ranges.ends[lengths] @ [1 - level, level]
        if LogPosterior(noisy).value(theta) > case.value + _DECISIVE:
            return True
    return False


def _unlike_columns(case: _Case) -> str | None:
    for i in case.scales.where(Role.LENGTH):
        spans = np.ptp(case.fitted.solver.points.table[list(case.scales.columns(i))], 1)
        if spans.max() > _UNLIKE * (least := spans[spans > 0].min(initial=np.inf)):
            return (
                f"{case.fitted.layout.names[i]} is one length for columns whose spans "
                f"run from {least:.3g} to {spans.max():.3g}. Give each column a "
                'length of its own, scale X, or use kernel="auto".'
            )
    return None


def _cause_of_collapse(case: _Case) -> str | None:
    if not case.is_users_kernel:
        return (
            "no length scale does better. Either y does not depend on X, or it "
            "changes faster than the rows can show: add rows, or other columns."
        )
    if cause := _unlike_columns(case):
        return cause
    lengths, amplitudes = case.excess(Role.LENGTH), case.excess(Role.AMPLITUDE)
    for i, excess in (lengths | case.excess(Role.PERIOD)).items():
        if excess < -_SHORT:
            return case.blame(i, "is shorter than the spacing of X")
    for i, excess in amplitudes.items():
        if excess < -_FAR:
            return case.blame(i, "leaves the signal no variance")
    if lengths and min(lengths.values()) > _FAR:
        return case.blame(min(lengths), "is far longer than the extent of X")
    solver, variance = case.fitted.solver, case.fitted.data.variance
    signal = solver.program.size(solver.points, noise=False)
    if not amplitudes and 0 < _UNLIKE * signal < variance:
        return (
            f"the kernel has no amplitude to reach the variance of y, {variance:.3g}. "
            "Multiply it by a number, or set normalize_y=True."
        )
    # Otherwise errors that are known, but too large, can lose to fitted noise.
    if signal and case.known_noise() < 0.1:
        return (
            "this kernel finds no signal. If y has one, set mean, scale X and y, "
            'or try kernel="auto".'
        )
    return None


def _oscillating(case: _Case) -> list[int]:
    """Return the periods of the terms that keep their phase."""
    if not case.fitted.solver.program.code.has(Role.PERIOD):
        return []
    information, size = case.run.information, case.fitted.data.Y.size
    entries = case.scales.where(Role.PERIOD)
    return [i for i in entries if information is None or information[i] > size]


def _alias(case: _Case) -> str | None:
    """On evenly spaced rows, a period under two steps fits as a longer one does."""
    for i in _oscillating(case):
        if periods.unaliased(case.scales, i, case.run.theta) != case.run.theta[i]:
            least = case.scales.ranges.ends[i, 0]
            return "A fitted period is below the spacing of X: " + case.blame(
                i,
                "cannot be told from a longer one at these rows, and the fit is "
                "wrong between them",
                f"Start or bound that parameter above {least:.3g}, or freeze it if it "
                "is known.",
            )
    return None


def _second_period(case: _Case) -> str | None:
    for rival, i in itertools.product(case.run.rivals, _oscillating(case)):
        runs, scales = (case.run, rival), case.scales
        ours, theirs = (periods.cycles(scales, i, run.theta) for run in runs)
        # Whatever repeats also does so at each multiple of its period.
        is_multiple = periods.is_harmonic(ours, theirs) and theirs < ours + 1
        if not is_multiple and all(_is_cycle(scales, i, run) for run in runs):
            first, second = (scales.value(i, run.theta) for run in runs)
            return (
                f"A second period is nearly as likely as {first:.7g}: at {second:.7g} "
                f"the log likelihood differs by {rival.value - case.run.value:.2g}. "
                f"The error bar of {case.fitted.layout.names[i]} does not allow for "
                "it. Bound the period to one of them, or add rows at other times."
            )
    return None


def _is_cycle(scales: Scales, i: int, run: Run) -> bool:
    """Return whether a period is more than noise, or the shape of a trend."""
    if (
        run.information is None
        or (count := periods.cycles(scales, i, run.theta)) < _LEAST_CYCLES
    ):
        return False
    # A sinusoid that gains z in log likelihood has this information on its log period.
    gain = run.information[i] / (2 * math.pi**2 / 3 * count**2)
    return gain > math.log(count) + _DECISIVE


def _runaway(case: _Case) -> str | None:
    solver, variance = case.fitted.solver, case.fitted.data.variance
    if (
        not case.is_users_kernel
        or solver.program.size(solver.points) < _VAST * variance
    ):
        return None
    scales, theta = case.scales, case.run.theta
    if scales.noise_share(theta) + case.known_noise() < EXACT:
        return None  # exact data rightly draw a smooth kernel there
    lengths, shapes = case.excess(Role.LENGTH), case.excess(Role.SHAPE)
    for term in scales.terms():
        own = [i for i in term if i in lengths]
        # A broad mixture of lengths has short ones too, whatever its own is.
        is_mixture = any(shapes.get(i, 0) < -1 for i in term)
        is_long = own and min(map(lengths.__getitem__, own)) > _RUNAWAY
        is_vast = any(scales.share(i, theta) > _VAST for i in term)
        if is_long and is_vast and not is_mixture:
            return "A term's amplitude and length ran off together: " + case.blame(
                own[0],
                "is far longer than the extent of X, so the term imitates an "
                "offset or a trend",
                'Set mean="linear" or "constant".',
            )
    return None


def _structure(case: _Case) -> str | None:
    predictor = conclude(case.problem, case.run)[0]
    correlation, score = (
        case.run.correlation
        or Autocorrelation(predictor, case.problem.geometry).of_neighbours()
    )
    if correlation < _CORRELATED[0] or score < _CORRELATED[1]:
        return None
    return (
        "The leave-one-out residuals are strongly correlated with their "
        f"neighbours' ({correlation:.2f}), so the fit takes structure for noise. "
        "Add a term with a shorter length or a period, check the bounds and any "
        'known noise, or try kernel="search".'
    )
