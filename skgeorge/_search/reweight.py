"""Fit Student-t noise by variational EM: new weights, then a Newton step, in turn."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from .._engine.meanings import Role
from .._model.data import Observations, Specification
from .._model.predictor import Predictor
from .._model.readings import cavities
from .._model.student import OUTLIER, Tails
from .._support.arrays import Array
from . import neighbours, tune
from .optimize.local import ROUGH, maximise
from .problem import Problem, Run, conclude
from .starts import kernel
from .subsample import subsample_size

# Fewer degrees of freedom would waste the ordinary rows, and more are all but normal.
_DFS = np.geomspace(2, 128, 13)
_FIRST_DF = 3.0  # which withstands a quarter of the rows being outliers
_AMPLE = 2.0  # local stds, as the scale of the first weights
_AMPLE_NOISE = 0.1  # of the variance of y
_FIRST_GAIN, _LAST_GAIN = 0.5, 2e-3  # in log likelihood, at which the rounds end
_PER_ROW = 2e-5  # the least gain for each row that is worth a round
_MOST_ROUNDS, _INNER_STEPS = 60, 4
_SAMPLE = 3000  # rows that determine the noise's distribution


def with_first_weights(
    observations: Observations, model: Specification
) -> Specification:
    """Start from the data alone, since one gross outlier ruins any normal fit."""
    X, y = observations.X, observations.targets(model.power)
    z = neighbours.from_local_median(X, y, model.levels) / _AMPLE
    weights = ((_FIRST_DF + 1) / (_FIRST_DF + z.clip(max=1e100) ** 2)).clip(max=1)
    # The rows of a site share a weight, so pool them only if there may be need.
    pooled = model.pooled and neighbours.may_share_noise(X, y, model.levels)
    return model._replace(
        tails=(weights, _FIRST_DF), inliers=weights > 2 * OUTLIER, pooled=pooled
    )


def optimise(
    problem: Problem, starts: list[Array], is_optimum: bool
) -> tuple[Problem, Run]:
    """Return the problem at the fitted weights, and the best run."""
    first, size, n = None, len(starts[0]), len(problem.evidence.data.Y)
    # On many rows, the local medians have told the outliers already.
    if problem.is_guided and not (
        is_optimum or subsample_size(problem.evidence.solver, size)
    ):
        start = Run(_with_ample_noise(problem, starts[0]))
        problem, first = alternate(problem, start, _FIRST_GAIN)
        if not problem.scaled.is_rich:  # its start has been screened, and is enough
            starts = [first.theta, *starts[1:]]
    best = tune.optimise(problem, starts, is_optimum, max(ROUGH, _PER_ROW * n))
    return alternate(problem, first if first and first.value > best.value else best)


def _with_ample_noise(problem: Problem, start: Array) -> Array:
    """Return a start that cannot follow the outliers that are left."""
    scales = problem.scaled
    theta = kernel.best_start(problem, [start, *kernel.other_lengths(scales, start)])
    share = max(scales.noise_share(theta), _AMPLE_NOISE)
    return scales.sized(theta, scales.where(Role.NOISE), share)


def alternate(
    problem: Problem, run: Run, gain: float = _LAST_GAIN
) -> tuple[Problem, Run]:
    """Go on from a run until a round gains less. The last rounds fit the df too."""
    n, is_last = len(problem.evidence.data.Y), gain == _LAST_GAIN
    features, before = np.zeros(n, dtype=bool), -math.inf
    for _ in range(_MOST_ROUNDS):
        predictor, value = conclude(problem, run)
        run.value = value + problem.posterior.prior(run.theta)
        # An approximation that follows theta moves the bound at random, near the top.
        change = run.value - before
        change = change if problem.evidence.solver.follows_theta else abs(change)
        if change < max(gain, _PER_ROW * n) or run.failure == "max_iter":
            break
        tails = _reweighted(problem, predictor, features, is_last)
        noise, before = replace(problem.evidence.data.noise, tails=tails), run.value
        evidence = problem.evidence.with_noise(noise)
        problem = problem.with_parts(evidence, problem.posterior.priors)
        run.fitted = predictor = None  # type: ignore[assignment]  # one factor is enough
        run = _step(problem, run)
    return problem, run


def _step(problem: Problem, before: Run) -> Run:
    if not problem.is_searched:
        return Run(before.theta)
    stage, spent = "new weights", before.n_iter
    # With no tolerance to meet, a search only proposes a step, which `conclude` checks.
    run = maximise(problem, before.theta, stage, spent=spent, tolerance=math.inf)
    conclude(problem, run)
    is_stuck = problem.is_guided and np.array_equal(run.theta, before.theta)
    if is_stuck and not problem.evidence.solver.follows_theta:
        run = maximise(problem, run.theta, stage, spent=spent, tolerance=ROUGH)
    return replace(run, rivals=before.rivals)


def _reweighted(
    problem: Problem, predictor: Predictor, features: Any, is_last: bool
) -> Tails:
    """Return each row's best weight given the others'. `features` are kept at one."""
    tails = predictor.data.noise.tails
    errors, latent, noise = cavities(predictor, exact=False)
    assert tails is not None
    rows = _Rows(errors**2 / noise, latent / noise)
    df, scale = tails.df, 1.0
    if is_last:
        is_free = problem.is_guided and bool(problem.scaled.where(Role.NOISE))
        squares = rows.expected_squares(tails.weights)[~features]
        df, scale = _best_df(squares, errors.shape[1], is_free)
    # A weight may have two optima: the process follows the row, or it does not.
    both = np.array([tails.weights, df / (df + rows.squares.sum(axis=1))])
    for _ in range(_INNER_STEPS):
        both = (df + errors.shape[1]) / (df + rows.expected_squares(both) / scale)
    bounds = rows.bounds(both, df)
    weights = np.where(bounds[0] > bounds[1], both[0], both[1])
    if len(columns := problem.geometry.columns) == 1:
        low, y = np.flatnonzero(weights < 2 * OUTLIER), predictor.data.Y
        for target in range(y.shape[1]):
            features[low] |= neighbours.in_features(
                columns[0], y[:, target], errors[:, target], low
            )
    return tails._replace(weights=np.where(features, 1.0, weights), df=df)


class _Rows:
    """Each row's squared errors and latent variances, over its noise."""

    def __init__(self, squares: Array, latent: Array) -> None:
        self.squares, self.latent = squares.clip(max=1e200), latent

    def expected_squares(self, weights: Array) -> Array:
        """Return the expected squared noise, if the row itself has such a weight."""
        kept = 1 / (1 + self.latent * weights[..., None])
        return (kept * (kept * self.squares + self.latent)).sum(axis=-1)

    def bounds(self, weights: Array, df: float) -> NDArray[np.float64]:
        variances = self.latent + 1 / weights[..., None]
        fit = (self.squares / variances + np.log(variances)).sum(axis=-1)
        return df * (np.log(weights) - weights) - fit


def _best_df(squares: Array, n_targets: int, is_free: bool) -> tuple[float, float]:
    """Return the most likely df, with a factor of the noise if that is free to follow.

    Either alone would creep, as the two trade against each other (Liu and Rubin 1995).
    """
    if len(squares) > _SAMPLE:  # evenly through their sizes
        squares = np.sort(squares)[
            np.linspace(0, len(squares) - 1, _SAMPLE).astype(int)
        ]
    df, scales = _DFS[:, None], np.ones((len(_DFS), 1))
    for _ in range(2 * _INNER_STEPS * is_free):
        weights = (df + n_targets) / (df + squares / scales)
        scales = (weights @ squares / weights.sum(axis=1) / n_targets)[:, None].clip(
            0.1, 10
        )
    half, shapes = _DFS / 2, (_DFS + n_targets) / 2
    values = (
        gammaln(shapes) - gammaln(half) - n_targets / 2 * np.log(half * scales[:, 0])
    )
    values -= shapes * np.log1p(squares / scales / df).mean(axis=1)
    place = float(i := int(values.argmax()))
    if 0 < i < len(values) - 1:  # the top of a parabola
        low, top, high = values[i - 1 : i + 2]
        place += 0.5 * (high - low) / max(2 * top - low - high, 1e-300)
    found = (
        np.exp(np.interp(place, range(len(_DFS)), np.log(x)))
        for x in (_DFS, scales[:, 0])
    )
    return float(next(found)), float(next(found))
