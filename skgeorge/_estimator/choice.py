"""Choose the kernel, and where its and the models' parameters start."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.gaussian_process import kernels as sk

from .._engine import tree
from .._engine.parameters import Parameter
from .._model import jitter
from .._model.data import Data
from .._model.evidence import Evidence
from .._model.parameters import ThetaLayout
from .._model.priors import Priors
from .._search import auto_kernel
from .._search.problem import Problem, Run, SearchOptions
from .._search.starts.coregion import at_scale_of_levels
from .._search.starts.mean import at_scale_of_y
from .._search.structure.greedy import search_structure
from .._search.tune import pose
from .._solvers import SolverFactory
from .validation import Settings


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
        """Whether all the parameters are those of scikit-learn's kernels."""
        has_models = any(len(function.theta) for function in self.data.functions)
        return not (has_models or tree.holds_ours(self.kernel))

    @property
    def adapts_jitter(self) -> bool:
        """A model that scikit-learn could state keeps scikit-learn's answers."""
        noise = self.data.noise
        is_theirs = self.is_plain and not noise.is_in_units_of_y
        return noise.is_jitter and not (is_theirs or self.is_ours)

    def evidence(self, solvers: SolverFactory, names: Any) -> Evidence:
        evidence = Evidence.of(self.kernel, self.data, solvers, names, self.parameters)
        evidence.solver.check_room()
        tuned = self.options.optimizer is not None
        if self.adapts_jitter:
            noise = jitter.in_units_of_y(evidence, tuned)
            if noise is not self.data.noise:
                evidence = jitter.with_noise(evidence, noise)
        return at_scale_of_levels(evidence, tuned)

    def pose(self, evidence: Evidence) -> Problem:
        moves = self.is_ours or (self.options.optimizer and evidence.layout.size)
        scaled = bool(moves and (self.priors or not self.is_plain))
        priors = Priors(self.priors, evidence.layout.names)
        return pose(evidence, priors, self.options, scaled, self.is_cold)

    def finish(self, problem: Problem, best: Run) -> tuple[Problem, Run]:
        """Let a kernel of ours allow for exact data."""
        if not (self.is_ours and problem.is_guided):
            return problem, best
        if self.has_weak_priors:
            problem, best = auto_kernel.unless_exact(problem, best)
        return problem, auto_kernel.above_rounding(problem, best)


def default_kernel() -> sk.Kernel:
    return sk.ConstantKernel() * sk.RBF()


def choose_kernel(
    settings: Settings, data: Data, solvers: SolverFactory, earlier: Mapping[str, Any]
) -> KernelChoice:
    """`earlier` has the attributes of the last fit, for a warm start."""
    earlier, options = earlier if settings.warm_start else {}, settings.search_options()
    data, priors = _start_models(settings, data, earlier), settings.priors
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
    if settings.kernel == "search":
        found = search_structure(data, solvers, options, priors)
        return KernelChoice(
            *(found.kernel, found.data, found.priors, options),
            is_ours=True,
            has_weak_priors=priors is None,
            is_optimum=not ThetaLayout.of([], data).size,
            candidates=found.candidates,
            n_iter=found.n_iter,
        )
    kernel = auto_kernel.auto_kernel(data)
    parameters = tree.parameters_of(kernel)
    if priors is None:
        priors = auto_kernel.weak_priors(parameters, data)
    elif priors:
        auto_kernel.move_within(parameters, priors)
    return KernelChoice(
        *(kernel, data, priors, options),
        is_ours=True,
        has_weak_priors=settings.priors is None,
        is_cold=not _warm(parameters, earlier.get("kernel_")),
        parameters=parameters,
    )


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
