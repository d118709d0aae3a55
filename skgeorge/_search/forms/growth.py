"""The rounds of a greedy search for the kernel's form (after Duvenaud et al. 2013)."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from ..._engine import tree
from ..._model.observations import Observations, spread_of
from ..._solvers.options import Options
from ..._support.arrays import Array
from ..._support.caller import warn
from ...kernels import Kernel
from .. import auto
from ..landing import land
from ..progress import forewarning
from ..rows import Layout
from ..settings import Settings
from . import cycles, scales, trends
from .form import Form
from .parent import Move, Parent
from .trial import Bench, Trial

Proposer = Callable[[Parent], Iterator[Move]]

_PROPOSERS = (
    *(scales.smoothness, scales.second_scale, scales.rotation, scales.omission),
    *(cycles.new_cycle, cycles.other_kind, cycles.growth),
    *(trends.trend, trends.jump, trends.change_of_behaviour),
)
_MOST_ROUNDS = 12
_LEAST_ROWS = 10
_MOST_JUDGED = 3  # of a round's candidates, if they were fitted to a share
_USUAL_STEPS = 60  # the cost of a search, in steps of the automatic kernel on all rows
_MARKOV_ROWS = 50_000  # beyond which a series keeps to the state-space solver
_SETBACK = 6.0  # in BIC, after which a move is not tried again


class Choice(NamedTuple):
    kernel: Kernel  # fitted to all the rows
    models: Array  # the parameters of the mean and the white noise
    priors: dict[str, Any]
    candidates: dict[str, Any]
    n_iter: int


def choose(
    settings: Settings, data: Observations, solver: str, options: Options
) -> Choice:
    """Return the form with the best BIC among those that the search meets."""
    growth = _Growth(settings, data, solver, options)
    can_grow = (
        len(data.y) >= _LEAST_ROWS and data.variance() and any(map(spread_of, data.X.T))
    )
    for number in range(1, _MOST_ROUNDS + 1):
        if not (can_grow and growth.round(f"round {number}", _PROPOSERS)):
            break
    return growth.choice()


def revise(candidates: dict[str, Any], value: float) -> None:
    """Enter the likelihood at which the best candidate's last fit ended."""
    candidates["bic"][0] -= 2 * (value - candidates["log_marginal_likelihood"][0])
    candidates["log_marginal_likelihood"][0] = value


class _Growth:
    def __init__(
        self, settings: Settings, data: Observations, solver: str, options: Options
    ) -> None:
        self.began, self.verbose = time.time(), settings.verbose
        start: Any = auto.auto_kernel(data)
        self.columns = start.k1.k2.axes or list(range(data.X.shape[1]))
        self.is_series = len(self.columns) == 1
        self.markov = solver == "state_space" or (
            solver == "auto" and self.is_series and len(data.y) > _MARKOV_ROWS
        )
        self.given = dict(
            settings.priors or {}
        )  # they can only name a model's parameters
        weak = auto.weak_priors(data) if settings.priors is None else {}
        quiet = settings._replace(
            optimizer="fmin_l_bfgs_b", verbose=max(self.verbose - 1, 0), warmed=False
        )
        data, form = _counted(data, solver != "vecchia"), Form((start.k1,), start.k2)
        # Vecchia's global part is dear, so it joins only for the last fit.
        options = options._replace(n_inducing=0)
        self.bench = Bench(quiet, data, data, solver, options, weak, form)
        objective = self.bench.search(form, data)[0].objective
        for message in forewarning(objective, _USUAL_STEPS, self.verbose):
            warn(message)
        self.tried: dict[str, Trial] = {}
        self.losses: dict[str, float] = {}  # of moves, in BIC
        self.best = self._first(form.bounded_as(form))
        self._note(self.best)
        self._say("the start")

    def _first(self, form: Form) -> Trial:
        """Fit the automatic kernel. Any models are fitted with it, and then held."""
        bench, rows, size = self.bench, self._share(), form.size()
        held = bench.data.held()
        search, start = bench.search(form, held if rows is None else held.on(rows))
        run = land(search, start, form.name(), True)
        if bench.settings.priors is None:
            search, run = auto.unless_exact(search, run)
        if bench.data.parameters:  # on all the rows, since a share may miss a dip
            joint, start = replace(bench, priors=self.given).search(form, bench.data)
            run = joint.run(np.r_[run.theta, start[size:]], form.name(), run.n_iter)
        self.models = run.theta[size:]
        data = bench.data.at(self.models).held()
        self.bench = replace(
            bench,
            data=data,
            share=data if rows is None else data.on(rows),
            priors=search.objective.priors.densities,
        )
        tree.assign(tree.free_parameters(form.kernel()), run.theta[:size])
        # If even this form fails, the user must see why.
        screened = self.bench.likelihood(form, self.bench.share).value(run.theta[:size])
        return Trial(form, self.bench.model(form)[1], screened, run.n_iter)

    def _share(self) -> Any:
        """Return the rows on which candidates are fitted, or None for all."""
        bench, (n, d) = self.bench, self.bench.data.X.shape
        if self.markov or bench.solver == "vecchia":
            count = max(n // 24, min(n // 5, 2500), 1200)
        elif self.is_series:
            count = max(min(n // 3, 800), n // 16, 260)
        else:
            count = max(n // 3, 300, 20 * d)
        if n < 1.3 * count:
            return None
        return Layout(bench.likelihood(bench.start, bench.data).solver).share(count)

    def _note(self, trial: Trial) -> None:
        known = self.tried.setdefault(trial.name(), trial)
        self.tried[trial.name()] = max(known, trial, key=lambda each: each.value)

    def _moves(self, proposers: Sequence[Proposer]) -> list[Move]:
        bench, form = self.bench, self.best.form
        most = max(bench.share.y.size / (4 if self.is_series else 8), form.size())
        parent = Parent(form, *bench.model(form), self.columns, self.markov)
        moves: list[Move] = []
        for propose in proposers:
            # In extreme units, a move's numbers may not fit a float.
            with suppress(ValueError, OverflowError):
                moves += [x for x in propose(parent) if x.starts[0].size() <= most]
        return [move for move in moves if self.losses.get(move.key, 0) < _SETBACK]

    def round(self, stage: str, proposers: Sequence[Proposer]) -> bool:
        """Try the moves from the best form, and return whether one improved on it."""
        bench, parent, moves = self.bench, self.best, self._moves(proposers)
        trials = Parallel(bench.settings.n_jobs)(
            delayed(bench.attempt)(move, parent) for move in moves
        )
        ended = {move.key: trial for move, trial in zip(moves, trials) if trial}
        for key, trial in ended.items():
            self.losses[key] = bench.screening_bic(trial) - bench.screening_bic(parent)
        for trial in self._judged(sorted(ended.values(), key=bench.screening_bic)):
            self._note(trial)
            is_better = bench.bic(trial) < bench.bic(self.best) - 0.1
            if is_better and trial.screened > bench.toll(trial.form, parent):
                self.best = trial
        if self.best is not parent:
            spent = self.best._replace(n_iter=parent.n_iter + self.best.n_iter)
            self.best = bench.refined(spent, bench.share)
            self._note(self.best)
        # A new term of a series changes what all the others have to explain.
        if self.is_series and len(self.best.form.terms) > len(parent.form.terms):
            self.losses.clear()
        self._say(f"{stage}, {len(moves)} moves")
        return self.best is not parent

    def _judged(self, trials: list[Trial]) -> list[Trial]:
        """Return those that failed, and those worth a pass over all the rows."""
        bench = self.bench
        if bench.share is bench.data:
            return trials
        leaders = Parallel(bench.settings.n_jobs)(
            delayed(bench.judged)(trial) for trial in trials[:_MOST_JUDGED]
        )
        return leaders + [trial for trial in trials[_MOST_JUDGED:] if trial.failure]

    def _finals(self) -> None:
        """Fit the best form to all the rows, and the two that may overtake it there."""
        bench, before = self.bench, self.best
        self.best = bench.refined(before, bench.data)
        self._note(self.best)
        if 1 < len(self.columns) <= 3 and len(self.best.form.terms) == 1:
            # A map's faint second scale may show only on all of it.
            self.bench, self.losses = replace(bench, share=bench.data), {}
            self.best = self.best._replace(screened=self.best.value)
            self.round("all the rows", [scales.second_scale])
            return
        # Each parameter loses about this much BIC by being fitted to the share.
        loss = len(bench.data.y) / len(bench.share.y)
        rivals = [
            trial
            for trial in sorted(self.tried.values(), key=bench.bic)
            if (size := trial.form.size()) > before.form.size()
            and bench.bic(trial) < bench.bic(before) + 2 * loss * size
        ]
        brief = replace(bench, settings=bench.settings._replace(max_iter=3, tol=0.5))
        for rival in rivals[:2]:
            self._note(brief.refined(rival, bench.data))

    def choice(self) -> Choice:
        bench = self.bench
        if bench.share is not bench.data:
            self._finals()
        trials = sorted(self.tried.values(), key=bench.bic)
        best = trials[0]
        candidates = {
            "name": [trial.name() for trial in trials],
            "log_marginal_likelihood": np.array([trial.value for trial in trials]),
            "bic": np.array([bench.bic(trial) for trial in trials]),
        }
        priors = self.given or bench.priors_of(best.form)
        return Choice(
            best.form.kernel(), self.models, priors, candidates, self.best.n_iter
        )

    def _say(self, stage: str) -> None:
        if self.verbose:
            print(
                f"[{stage}] {self.best.name()}: BIC {self.bench.bic(self.best):.8g} "
                f"({time.time() - self.began:.1f} s)",
                flush=True,
            )


def _counted(data: Observations, sort: bool) -> Observations:
    """Return the rows that count. Sorted, they give one result in any order.

    Vecchia's likelihood follows the order, so there the last fit's must be kept.
    """
    order = np.lexsort([*data.Y.T, *data.X.T[::-1]]) if sort else np.arange(len(data.y))
    return data.on(order if data.copies is None else order[~data.copies[order]])
