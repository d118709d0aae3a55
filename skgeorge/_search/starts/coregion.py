"""A coregion's start: each level's variance, and the correlations between levels."""

import numpy as np
from scipy.spatial import KDTree

from ..._engine.meanings import Trait
from ..._engine.program import Node
from ..._model import jitter
from ..._model.evidence import Evidence
from ..._support.arrays import Array, within
from ..._support.statistics import std_of

_NOISE = 0.1  # of a level's variance
_SHARED = 0.8  # of the correlation that the data show, to keep clear of a singular B
_FAR = 100.0  # a factor of variance, by which a start that the user gave is corrected
_PLACES = 500  # at which the levels are compared


def at_scale_of_levels(evidence: Evidence, tuned: bool) -> Evidence:
    """Return it with a jitter, and if `tuned` a start, that suit each level."""
    for index, node in enumerate(evidence.solver.program.code.nodes):
        if node.trait is Trait.COREGION:
            evidence = _with_less_jitter(evidence, node)
            evidence = evidence.at(_start(evidence, index, node)) if tuned else evidence
    return evidence


def _variances(evidence: Evidence, node: Node) -> tuple[Array, Array]:
    """Return each level's variance, and the one that the kernel must give it."""
    data, count = evidence.data, node.n_levels
    levels = evidence.solver.points.table[node.columns[0]].astype(int)[data.reliable]
    # Not Y, whose trend is that of the largest output, and swamps the others.
    y = ((data.y - data.mean.values) / data.units.scale)[data.reliable, 0]
    variances = _by_level(levels, (y - _by_level(levels, y, count)[levels]) ** 2, count)
    squares = _by_level(levels, data.Y[data.reliable, 0] ** 2, count)
    variances = np.where(variances > 0, np.minimum(variances, squares), squares)
    return variances, variances if data.basis.H.shape[1] else squares


def _with_less_jitter(evidence: Evidence, node: Node) -> Evidence:
    """Keep the default alpha negligible for the level in the smallest units too."""
    noise, variances = evidence.data.noise, _variances(evidence, node)[0]
    level = jitter.DEFAULT * variances[variances > 0].min(initial=1.0)
    if noise.is_jitter and level < noise.alpha:
        return evidence.with_noise(noise.with_jitter(level))
    return evidence


def _start(evidence: Evidence, index: int, node: Node) -> Array:
    program, points = evidence.solver.program, evidence.solver.points
    theta, parameters = evidence.theta, evidence.layout.parameters
    free = [s for s in node.slots if s.target >= 0 and not s.meaning.is_follower]
    if not free:
        return theta
    W, kappa = node.loadings(theta)
    levels = points.table[node.columns[0]].astype(int)
    term = program.part(program.code.term_of(index))
    present = _by_level(levels, term.diagonal(points), len(kappa))
    wanted = _variances(evidence, node)[1]
    if not term.size(points, noise=False):
        wanted *= _NOISE
    factors = np.where(present * wanted > 0, wanted / np.where(present, present, 1), 1)
    owner = parameters[free[0].target].owner
    if is_given := owner.W is not None or owner.kappa is not None:
        factors[np.abs(np.log(factors)) < np.log(_FAR)] = 1
    elif W.size:
        stds = np.sqrt((W * W).sum(axis=1) + kappa)
        shares = _loadings(evidence, levels, W / stds[:, None])
        W, kappa = stds[:, None] * shares, stds**2 * (1 - (shares**2).sum(axis=1))
    values = np.concatenate([(W * factors[:, None] ** 0.5).ravel(), kappa * factors])
    for slot, value in zip(node.slots, values):
        if slot in free:
            theta[slot.target] = slot.entry(value)
    theta = within(theta, np.array([p.limits for p in parameters]))
    given = evidence.theta
    if is_given and (
        (factors == 1).all() or evidence.value(given) > evidence.value(theta)
    ):
        return given
    return theta


def _by_level(levels: Array, values: Array, count: int) -> Array:
    """Return each level's mean, or that of all rows for a level without any."""
    rows = np.bincount(levels, minlength=count)
    means = np.bincount(levels, values, count) / np.maximum(rows, 1)
    return np.where(rows, means, values.mean())


def _loadings(evidence: Evidence, levels: Array, default: Array) -> Array:
    """Return the leading principal components of the levels' nearest readings."""
    code, table = evidence.solver.program.code, evidence.solver.points.table
    others = sorted({*code.columns_read()}.difference(code.label_columns()))
    places = [(x - x[0]) / std for x in table[others] if (std := std_of(x))]
    if not places:
        return default
    data, (count, rank) = evidence.data, default.shape
    X, levels = np.transpose(places)[data.reliable], levels[data.reliable]
    y = (data.y - data.mean.values)[data.reliable, 0]
    sample = X[:: len(X) // _PLACES + 1]
    readings = np.zeros((count, len(sample)))
    for level in np.unique(levels):
        nearest = y[levels == level][KDTree(X[levels == level]).query(sample)[1]]
        readings[level] = (nearest - nearest.mean()) / (std_of(nearest) or np.inf)
    values, vectors = np.linalg.eigh(readings @ readings.T / len(sample))
    found = (vectors * np.sqrt(_SHARED * values.clip(min=0)))[:, : -rank - 1 : -1]
    # A factor's sign is arbitrary, and no gradient leaves a column of zeros.
    found *= np.where(found[0] < 0, -1, 1)
    return np.where(np.abs(found).max(axis=0) > 0.1, found, default / count**0.5 / 2)
