"""Choose the kernel, and where its and the models' parameters start."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.gaussian_process import kernels as sk

from .._engine import tree
from .._engine.parameters import Parameter
from .._model import jitter
from .._model.data import Data, Training
from .._model.evidence import Evidence
from .._model.parameters import ThetaLayout
from .._model.priors import Priors
from .._model.student import OUTLIER
from .._search import auto_kernel, reweight
from .._search.power import fit_power
from .._search.problem import Problem, Run, SearchOptions
from .._search.starts.coregion import at_scale_of_levels
from .._search.starts.mean import at_scale_of_y
from .._search.structure.greedy import search_structure
from .._search.tune import choose_starts, optimise, pose
from .._solvers import SolverFactory
from .._support.arrays import Array
from .validation import Settings

_OTHER_POWER = 0.15


class KernelChoice(NamedTuple):
    """A kernel that the fit may change, with its priors and its start."""

    kernel: sk.Kernel
    data: Data  # with the models at their starts
    priors: Mapping[str, Any]
    options: SearchOptions
    is_ours: bool = False  # whether we built the kernel, and so chose its bounds
    has_weak_priors: bool = False
    is_cold: bool = False  # whether its start is a guess of ours, to be screened
    is_optimum: bool = False  # whether a search on all the rows has ended at the start
    candidates: dict[str, Any] | None = None
    n_iter: int = 0
    parameters: list[Parameter] | None = None  # the kernel's, if they have been read

    @property
    def is_plain(self) -> bool:
        """Whether it is a model that scikit-learn could state, with its kernels."""
        has_models = any(len(function.theta) for function in self.data.functions)
        is_ours = self.data.noise.tails or self.data.power is not None
        return not (has_models or is_ours or tree.holds_ours(self.kernel))

    @property
    def adapts_jitter(self) -> bool:
        """A model that scikit-learn could state keeps scikit-learn's answers."""
        noise = self.data.noise
        is_theirs = self.is_plain and not noise.is_in_units_of_y
        return noise.is_jitter and not (is_theirs or self.is_ours)

    def evidence(self, solvers: SolverFactory, names: Any) -> Evidence:
        evidence = Evidence.of(self.kernel, self.data, solvers, names, self.parameters)
        evidence.solver.check_room()
        if self.data.noise.tails:
            _require_noise(evidence)
        tuned = self.options.optimizer is not None
        if self.adapts_jitter:
            noise = jitter.in_units_of_y(evidence, tuned)
            if noise is not self.data.noise:
                evidence = evidence.with_noise(noise)
        return at_scale_of_levels(evidence, tuned)

    def pose(self, evidence: Evidence) -> Problem:
        moves = self.is_ours or (self.options.optimizer and evidence.layout.size)
        scaled = bool(moves and (self.priors or not self.is_plain))
        priors = Priors(self.priors, evidence.layout.names)
        return pose(evidence, priors, self.options, scaled, self.is_cold)

    def optimise(
        self,
        problem: Problem,
        starts: list[Array],
        training: Training,
        settings: Settings,
    ) -> tuple[Problem, Run]:
        """Search for theta, in turn with any weights of the noise and the power."""
        if is_robust := problem.evidence.data.noise.tails is not None:
            problem, best = reweight.optimise(problem, starts, self.is_optimum)
        else:
            best = optimise(problem, starts, self.is_optimum)
        for _ in range(settings.fits_power * (1 + is_robust)):
            problem, best = fit_power(
                problem, best, training, settings.power_prior, self.is_ours
            )
            if is_robust:
                problem, best = reweight.alternate(problem, best)
        return problem, best

    def finish(self, problem: Problem, best: Run) -> tuple[Problem, Run]:
        """Let a kernel of ours allow for exact data."""
        if not (self.is_ours and problem.is_guided):
            return problem, best
        if self.has_weak_priors:
            problem, best = auto_kernel.unless_exact(problem, best)
        return problem, auto_kernel.above_rounding(problem, best)


def _require_noise(evidence: Evidence) -> None:
    noise, program = evidence.data.noise, evidence.solver.program
    bare = noise.with_jitter(0.0) if noise.is_jitter else noise
    if not bare.of_readings(program).any() or not noise.of_readings(program).all():
        raise ValueError(
            'noise_distribution="student_t" gives heavy tails to the noise, and this '
            "model has rows without any. Add a WhiteKernel, or pass yerr."
        )


def default_kernel() -> sk.Kernel:
    return sk.ConstantKernel() * sk.RBF()


def choose_kernel(
    settings: Settings,
    training: Training,
    solvers: SolverFactory,
    earlier: Mapping[str, Any],
) -> KernelChoice:
    """`earlier` has the attributes of the last fit, for a warm start."""
    earlier, options = earlier if settings.warm_start else {}, settings.search_options()
    data = _start_models(settings, training.data, earlier)
    priors = settings.other_priors
    if not settings.chooses_kernel:
        kernel = tree.duplicate(
            default_kernel() if settings.kernel is None else settings.kernel
        )
        parameters = tree.parameters_of(kernel)
        if settings.optimizer is not None:
            tree.check_starts(parameters)
        _warm(parameters, earlier.get("kernel_"))
        return KernelChoice(kernel, data, priors or {}, options, parameters=parameters)
    if data.noise.is_jitter:
        noise = data.noise.with_jitter(jitter.DEFAULT * data.unit_variance)
        data = replace(data, noise=noise)
    if settings.kernel == "auto":
        return _automatic(data, options, priors, earlier.get("kernel_"))
    if not (data.noise.tails or settings.fits_power):
        return _search(data, solvers, options, priors)

    def fitted(choice: KernelChoice) -> Data:
        problem = choice.pose(choice.evidence(solvers, None))
        starts = choose_starts(problem, None)
        return choice.optimise(problem, starts, training, settings)[0].evidence.data

    # The structure is judged at fixed weights and power, which follow it in turn.
    quiet = options._replace(n_restarts=0, optimizer="fmin_l_bfgs_b")
    data = fitted(_automatic(data, quiet, priors, None))
    choice = _search(data, solvers, options, priors)
    if _differ(data, data := fitted(choice._replace(options=quiet))):
        return _search(data, solvers, options, priors)
    return choice


def _automatic(
    data: Data, options: SearchOptions, priors: Any, previous: sk.Kernel | None
) -> KernelChoice:
    kernel = auto_kernel.auto_kernel(data)
    parameters = tree.parameters_of(kernel)
    if priors:
        auto_kernel.move_within(parameters, priors)
    return KernelChoice(
        kernel,
        data,
        auto_kernel.weak_priors(parameters, data) if priors is None else priors,
        options,
        is_ours=True,
        has_weak_priors=priors is None,
        is_cold=not _warm(parameters, previous),
        parameters=parameters,
    )


def _search(
    data: Data, solvers: SolverFactory, options: SearchOptions, priors: Any
) -> KernelChoice:
    found = search_structure(data, solvers, options, priors)
    return KernelChoice(
        *(found.kernel, found.data, found.priors, options),
        is_ours=True,
        has_weak_priors=priors is None,
        is_optimum=not ThetaLayout.of([], data).size,
        candidates=found.candidates,
        n_iter=found.n_iter,
    )


def _differ(a: Data, b: Data) -> bool:
    """Return whether two forms of the data may call for different structures."""
    if a.noise.tails and b.noise.tails:
        weights = a.noise.tails.weights, b.noise.tails.weights
        if (np.abs(np.log(np.divide(*np.clip(weights, OUTLIER / 2, 1)))) > 1).any():
            return True
    return abs((a.power or 0) - (b.power or 0)) > _OTHER_POWER


def _start_models(settings: Settings, data: Data, earlier: Mapping[str, Any]) -> Data:
    """Return the data with their mean and white noise where the search is to start."""
    if not data.functions:
        return data
    layout, is_warm = ThetaLayout.of([], data), False
    theta = layout.join(np.empty(0), data)
    for function, entries in layout.functions(data):
        model, free = earlier.get(f"{function.name}_"), function.parameters
        if model is not None and type(model) is type(free[0].owner):
            values = model.get_parameter_dict(include_frozen=True)
            warm = np.array(
                [np.clip(values.get(p.argument, p.value), *p.limits) for p in free]
            )
            if function.admits(warm):
                theta[entries], is_warm = warm, True
    data = layout.data_at(data, theta) if is_warm else data
    if settings.optimizer is None:
        return data
    for function in data.functions:
        function.check_start()
    given = {k: v for k, v in (settings.priors or {}).items() if k in layout.names}
    (priors := Priors(given, layout.names)).check_start(theta)
    if is_warm or callable(settings.optimizer) or not layout.size:
        return data
    return at_scale_of_y(data, priors)


def _warm(parameters: list[Parameter], previous: sk.Kernel | None) -> bool:
    """Move a kernel to the previous fit's theta, if that has the same meaning."""
    if previous is None:
        return False
    new, old = [p for p in parameters if not p.frozen], tree.free_parameters(previous)
    if [(p.name, type(p.owner)) for p in new] != [(p.name, type(p.owner)) for p in old]:
        return False
    for parameter, earlier in zip(new, old):
        low, high = parameter.limits
        parameter.value = min(max(earlier.value, low), high)
    tree.assign(new, np.array([p.value for p in new]))
    return True
