"""The fit, stage by stage."""

import copy
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state

from .._engine import tree
from .._model import jitter, mean
from .._model.data import Specification, Training, prepare
from .._model.evidence import Evidence, bic
from .._model.functions import own_copy
from .._model.power import POWER
from .._model.predictor import Predictor
from .._search import outliers
from .._search.convergence import poor_scaling
from .._search.diagnostics import diagnose
from .._search.power import FIRST_POWER
from .._search.problem import Problem, Run, conclude
from .._search.progress import forewarning
from .._search.reweight import with_first_weights
from .._search.tune import choose_starts, optimise, usual_steps
from .._solvers import SolverFactory, approximates
from .._solvers.options import REVISION, Options
from .._support.caller import warn_each
from . import base, state, unknowns, validation
from .choice import KernelChoice, choose_kernel
from .compat import subclassing
from .rows import note_inputs
from .validation import Input, Settings


def fit(estimator: Any, X: Any, y: Any, yerr: Any) -> None:
    """Set the fitted attributes. Only a subclass sees any of them before the end."""
    # Validate
    settings = validation.read_settings(estimator)
    given = validation.read_input(estimator, settings, X, y, yerr)
    rng = _random_state(estimator, settings)

    # Prepare the data
    training = prepare(given.observations, _specify(settings, given))

    # Choose the kernel
    solvers, earlier = _solvers(settings, rng), vars(estimator)
    choice = choose_kernel(settings, training, solvers, earlier)
    problem = choice.pose(choice.evidence(solvers, given.names))
    warn_each(poor_scaling(problem.evidence, settings.normalize_y))
    steps = 0 if choice.is_optimum else usual_steps(problem)
    warn_each(forewarning(problem.evidence, steps, settings.verbose))

    was_robust = base.has_tails(estimator)
    with subclassing.undone_on_failure(estimator):
        n_iter = choice.n_iter
        for is_last in (False, True):  # a second pass only if the jitter proves wrong
            problem = _show_to_subclass(
                estimator, problem, choice, training, given, rng
            )

            # Choose the starts, and optimise
            starts = choose_starts(problem, rng)
            # `choice.optimise` would do too, but is a frame further from the solver.
            if not (training.model.tails or settings.fits_power):
                best = optimise(problem, starts, choice.is_optimum)
            else:
                problem, best = choice.optimise(problem, starts, training, settings)
            problem, best = choice.finish(problem, best)
            n_iter += best.n_iter

            # Condition
            predictor, value = _condition(problem, best, choice)
            if is_last or not (again := _other_jitter(problem, predictor, choice)):
                break
            problem = choice.pose(again)

        # Diagnose
        if problem.is_searched or choice.is_ours:
            problem.evidence.layout.assign(best.theta)
            problem.progress.close(best.n_iter, value)
        if problem.is_searched and best.fitted:
            is_normal, is_users = training.model.tails is None, not choice.is_ours
            gross = is_normal and outliers.warning(
                predictor, training.following(predictor.data)
            )
            warn_each(gross or diagnose(problem, best, is_users), ConvergenceWarning)
        warn_each(predictor.solver.diagnostics(predictor.posteriors[0].residuals))

        # Store
        notes = _notes(settings, given, choice, problem)
        fitted = state.FittedState.of(choice.kernel, predictor, training, notes)
        found = {"kernel_": fitted.public_kernel(), "n_iter_": n_iter}
        if candidates := choice.candidates:
            found["candidates_"] = candidates
            candidates["log_marginal_likelihood"][0] = value
            candidates["bic"][0] = bic(
                value, len(fitted.evidence.theta), predictor.data
            )
        if not settings.copy_X_train:
            found["X_train_"] = given.rows.values
        note_inputs(estimator, given.attributes)
        state.forget_optional(vars(estimator), was_robust)
        base.publish(estimator, fitted, value, found)


def _specify(settings: Settings, given: Input) -> Specification:
    ours, observations = settings.chooses_kernel, given.observations
    kind = "constant" if ours and settings.mean is None else settings.mean
    alpha = validation.check_alpha(settings.alpha, len(observations.X))
    model = Specification(
        mean=mean.prepared(kind, observations.X, observations.y),
        white_noise=own_copy(settings.white_noise),
        alpha=alpha,
        is_jitter=jitter.is_default(alpha),
        normalize=bool(settings.normalize_y),
        balance=ours,
        pooled=ours,
        levels=given.rows.levels,
        power={None: None, "log": 0.0, "box-cox": FIRST_POWER}[
            settings.target_transform
        ],
        is_power_free=settings.fits_power,
    )
    if settings.noise_distribution == "student_t":
        return with_first_weights(observations, model)
    return model


def _random_state(estimator: Any, settings: Settings) -> Any:
    """Seeding one takes as long as several small steps, and most fits draw nothing."""
    is_random = settings.n_restarts_optimizer or approximates(settings.solver)
    if is_random or subclassing.is_open(estimator):
        return check_random_state(settings.random_state)
    return None


def _solvers(settings: Settings, rng: Any) -> SolverFactory:
    seed, rank = 0, settings.n_inducing
    if approximates(settings.solver):  # from a copy: the restarts stay scikit-learn's
        seed = int(copy.deepcopy(rng).randint(2**31 - 1))
    rank = rank if isinstance(rank, str) else int(rank)
    options = Options(int(settings.n_neighbors), seed, rank, REVISION)
    return SolverFactory(settings.solver, options)


def _show_to_subclass(
    estimator: Any,
    problem: Problem,
    choice: KernelChoice,
    training: Training,
    given: Input,
    rng: Any,
) -> Problem:
    if not subclassing.is_open(estimator):
        return problem
    note_inputs(estimator, given.attributes)
    shown = state.data_attributes(training.following(problem.evidence.data))
    shown |= {"kernel_": tree.duplicate(choice.kernel), "_rng": rng}
    return subclassing.join_search(estimator, problem, shown)


def _condition(
    problem: Problem, best: Run, choice: KernelChoice
) -> tuple[Predictor, float]:
    if refusal := best.refusal:
        raise type(refusal)(f"The search cannot reach the best fit. {refusal}")
    try:
        return conclude(problem, best)
    except np.linalg.LinAlgError as error:
        return jitter.with_more(problem.evidence, best.theta, choice.kernel, error)


def _other_jitter(
    problem: Problem, predictor: Predictor, choice: KernelChoice
) -> Evidence | None:
    """Return where to go on, if K needed more jitter, or it hid a white term."""
    if predictor.data.noise.is_jitter != problem.evidence.data.noise.is_jitter:
        return predictor.evidence if problem.is_searched else None
    if choice.adapts_jitter:
        return jitter.beneath_white_noise(predictor.evidence, problem.is_searched)
    return None


def _notes(
    settings: Settings, given: Input, choice: KernelChoice, problem: Problem
) -> dict[str, Any]:
    """Return what the record keeps beside the model."""
    has_theta = problem.evidence.layout.kernel.stop > 0
    tuned = problem.is_searched and has_theta and tree.holds_ours(choice.kernel)
    code = problem.evidence.solver.program.code
    return {
        "names": given.names,
        "kinds": given.rows.schema and given.rows.schema.kinds,
        "priors": problem.posterior.priors.stored()
        | ({POWER: settings.power_prior} if settings.power_prior else {}),
        "chosen": choice.is_ours or settings.kernel is None,
        "unknowns": unknowns.find(given.observations, code, choice.is_ours, tuned),
    }
