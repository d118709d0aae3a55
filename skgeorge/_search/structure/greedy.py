"""The rounds of a greedy search for the kernel's structure (Duvenaud et al. 2013)."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from ..._engine import tree
from ..._model.data import Data
from ..._model.evidence import Evidence
from ..._solvers import SolverFactory, approximates
from ..._support.caller import warn_each
from ..._support.statistics import std_of
from ...kernels import Kernel
from .. import auto_kernel
from ..optimize.local import ROUGH, maximise
from ..problem import SearchOptions
from ..progress import forewarning
from ..subsample import subsample_size
from ..tune import optimise, screened_start
from . import cycles, smooth, trends
from .evaluator import Candidate, Evaluator
from .parent import Move, Parent

Proposer = Callable[[Parent], Iterator[Move]]

MOVES: tuple[Proposer, ...] = (
    *(smooth.smoothness, smooth.shorter_scale, smooth.longer_scale),
    *(smooth.rotation, smooth.omission),
    *(cycles.repeating_shape, cycles.oscillator, cycles.cycle_of_cycles),
    *(cycles.pure, cycles.steady, cycles.growing),
    *(trends.trend, trends.jump, trends.change_of_behaviour),
)
_MOST_ROUNDS = 12
_MAP_COLUMNS = 2, 3
_LEAST_ROWS = 10
_VALUES_PER_PARAMETER = 4, 8  # the fewest, on a series and on a table
_MOST_MEASURED = 3  # of a round's candidates, if they were fitted to a subsample
_USUAL_STEPS = 60  # the cost of a search, in steps of the automatic kernel on all rows
_SETBACK = 6.0  # in BIC: strong evidence (Kass and Raftery 1995) ends a move's tries
_TIE = 0.1  # in BIC, within the fits' own tolerance


class Found(NamedTuple):
    kernel: Kernel  # fitted to all the rows
    data: Data  # with any mean and white noise as fitted
    priors: Mapping[str, Any]
    candidates: dict[str, Any]
    n_iter: int


def search_structure(
    data: Data,
    solvers: SolverFactory,
    options: SearchOptions,
    priors: Mapping[str, Any] | None,
) -> Found:
    """Return the structure with the best BIC among those that the search meets.

    `priors` can only name a model's parameters. Without them, the weak ones hold.
    """
    search, data = _begin(data, solvers, options, priors)
    search.report("the start")
    varies = any(std_of(data.X[:, j]) for j in search.columns)
    if len(data.Y) >= _LEAST_ROWS and data.variance and varies:
        for number in range(1, _MOST_ROUNDS + 1):
            if not search.round(f"round {number}", MOVES):
                break
    if search.evaluator.subsample is not search.evaluator.data:
        search.finish_on_all_rows()
    evaluator = search.evaluator
    tried = sorted(search.tried.values(), key=evaluator.bic)
    candidates = {
        "name": [each.name() for each in tried],
        "log_marginal_likelihood": np.array([each.value for each in tried]),
        "bic": np.array([evaluator.bic(each) for each in tried]),
    }
    best = tried[0].structure
    priors = priors or evaluator.priors_of(best)
    return Found(best.kernel(), data, priors, candidates, search.best.n_iter)


def _begin(
    given: Data,
    solvers: SolverFactory,
    options: SearchOptions,
    priors: Mapping[str, Any] | None,
) -> tuple["Rounds", Data]:
    """Fit the automatic kernel. Any models are fitted with it, and then held."""
    start, began, data = auto_kernel.auto_structure(given), time.time(), given
    kernel, columns = start.kernel(), list[int]()
    Evidence.of(kernel, given, solvers).solver.check_room()  # as the last fit will
    for _, shape in start.smooth():
        columns = shape.axes or list(range(given.X.shape[1]))
    width = len(columns) + (start.factor is not None)
    markov = solvers.needs_markov_kernels(len(given.Y), width)
    if not approximates(solvers.name):  # sorted rows give one result in any order
        numbers = given.X.T[given.numeric_columns]
        data = given.on(np.lexsort([given.Y.sum(axis=1), *numbers[::-1]]))
    quiet = options._replace(optimizer="fmin_l_bfgs_b", n_restarts=0)
    quiet = quiet._replace(verbose=max(options.verbose - 1, 0))
    weak = auto_kernel.weak_priors(tree.parameters_of(kernel), given)
    weak = weak if priors is None else {}
    evaluator = Evaluator(quiet, data, data, solvers.for_drafts(), start, weak)

    structure = start.bounded_as(start)
    problem = evaluator.problem(structure, data.frozen())
    warn_each(forewarning(problem.evidence, _USUAL_STEPS, options.verbose))
    least = solvers.least_subsample(markov)
    size = subsample_size(problem.evidence.solver, 2 * len(columns), least)
    rows = problem.geometry.subsample(size) if size else None
    problem = problem if rows is None else problem.on(rows)
    run = optimise(problem, [screened_start(problem)])
    if priors is None:
        problem, run = auto_kernel.unless_exact(problem, run)
    problem.evidence.layout.assign(run.theta)
    evaluator = replace(evaluator, priors=problem.posterior.priors.densities)

    if n_held := sum(len(function.theta) for function in data.functions):
        # On all the rows, since a subsample may miss a dip
        joint = replace(evaluator, priors=dict(priors or {})).problem(structure, data)
        layout, theta = joint.evidence.layout, joint.evidence.theta
        run = maximise(joint, theta, start.name(), spent=run.n_iter, tolerance=ROUGH)
        layout.assign(run.theta)
        given, data = (layout.data_at(each, run.theta) for each in (given, data))
    data = data.frozen()
    subsample = data if rows is None else data.on(rows)
    evaluator = replace(evaluator, data=data, subsample=subsample, n_held=n_held)

    value = evaluator.condition(structure)[1]  # if even this fails, the user sees why
    screening = evaluator.evidence(structure, subsample)
    first = Candidate(structure, value, screening.value(screening.theta), run.n_iter)
    tried, verbose = {first.name(): first}, options.verbose
    return Rounds(evaluator, columns, markov, first, tried, began, verbose), given


@dataclass
class Rounds:
    evaluator: Evaluator
    columns: list[int]
    markov: bool
    best: Candidate
    tried: dict[str, Candidate]
    began: float
    verbose: int
    losses: dict[str, float] = field(default_factory=dict)  # of moves, in BIC

    def round(self, stage: str, proposers: Sequence[Proposer]) -> bool:
        """Try the moves from the best structure, and return whether one gained."""
        evaluator, parent, moves = self.evaluator, self.best, self._moves(proposers)
        results = Parallel(evaluator.options.n_jobs)(
            delayed(evaluator.attempt)(move, parent) for move in moves
        )
        ended = {move.key: each for move, each in zip(moves, results) if each}
        for key, each in ended.items():
            self.losses[key] = evaluator.screening_bic(each) - evaluator.screening_bic(
                parent
            )
        for each in self._measured(sorted(ended.values(), key=evaluator.screening_bic)):
            self._note(each)
            is_better = evaluator.bic(each) < evaluator.bic(self.best) - _TIE
            if is_better and each.screened > evaluator.needed(each.structure, parent):
                self.best = each
        if self.best is not parent:
            spent = self.best._replace(n_iter=parent.n_iter + self.best.n_iter)
            self.best = self._note(evaluator.refined(spent, evaluator.subsample))
        # A new term of a series changes what all the others have to explain.
        if len(self.columns) == 1 and len(self.best.structure.terms) > len(
            parent.structure.terms
        ):
            self.losses.clear()
        self.report(f"{stage}, {len(moves)} moves")
        return self.best is not parent

    def _moves(self, proposers: Sequence[Proposer]) -> list[Move]:
        evaluator, structure = self.evaluator, self.best.structure
        most = evaluator.subsample.Y.size / _VALUES_PER_PARAMETER[len(self.columns) > 1]
        most, moves = max(most, structure.size()), list[Move]()
        parent = Parent.of(
            structure, evaluator.condition(structure), self.columns, self.markov
        )
        for propose in proposers:
            # In extreme units, a move's numbers may not fit a float.
            with suppress(ValueError, OverflowError):
                moves += [x for x in propose(parent) if x.starts[0].size() <= most]
        return [move for move in moves if self.losses.get(move.key, 0) < _SETBACK]

    def _measured(self, ranked: list[Candidate]) -> list[Candidate]:
        """Return those that failed, and those worth a pass over all the rows."""
        evaluator = self.evaluator
        if evaluator.subsample is evaluator.data:
            return ranked
        leaders = Parallel(evaluator.options.n_jobs)(
            delayed(evaluator.measured)(each) for each in ranked[:_MOST_MEASURED]
        )
        return leaders + [each for each in ranked[_MOST_MEASURED:] if each.failure]

    def _note(self, candidate: Candidate) -> Candidate:
        known = self.tried.setdefault(name := candidate.name(), candidate)
        self.tried[name] = max(known, candidate, key=lambda each: each.value)
        return candidate

    def finish_on_all_rows(self) -> None:
        evaluator = self.evaluator
        self.best = self._note(evaluator.refined(self.best, evaluator.data))
        if len(self.columns) in _MAP_COLUMNS and len(self.best.structure.terms) == 1:
            # A map's faint second scale may show only on all of it.
            self.evaluator = replace(evaluator, subsample=evaluator.data)
            self.losses = {}
            self.best = self.best._replace(screened=self.best.value)
            self.round("all the rows", [smooth.shorter_scale, smooth.longer_scale])

    def report(self, stage: str) -> None:
        if self.verbose:
            name, bic = self.best.name(), self.evaluator.bic(self.best)
            seconds = time.time() - self.began
            print(f"[{stage}] {name}: BIC {bic:.8g} ({seconds:.1f} s)", flush=True)
