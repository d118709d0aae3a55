"""Predict each point from the low-rank term, and what that leaves at near sites."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._engine.points import Points
from ..._support.arrays import Array
from ..base import Uncertainty, product, require_covariance
from .blocks import Conditionals, Variables, combine, sampled_products, sparse_rows
from .precision import Precision
from .search import Indices

_CHUNK = 1 << 21  # numbers that a prediction holds at a time


class KrigingWeights(NamedTuple):
    """Each value is weights @ the sites' + loadings @ the coefficients + an error."""

    weights: sparse.csr_array
    loadings: Array
    variance: Array  # of that error

    @classmethod
    def of(cls, local: Conditionals) -> "KrigingWeights":
        variance, w = local.moments()
        weights = sparse_rows(w[:, :-1], local.neighbors, len(local.known.points))
        own = local.asked.loadings[local.rows]
        return cls(weights, own - combine(weights, local.known.loadings), variance)

    def mean(self, values: Array, coefficients: Array) -> Array:
        return self.weights @ values + product(self.loadings, coefficients)

    def whole_variance(self, precision: Precision) -> Array:
        """Return the variance, with that of the coefficients."""
        shared = precision.uncertainty(self.loadings)
        return self.variance + np.square(shared).sum(axis=1)


def conditioned(
    precision: Precision,
    query: Points,
    neighbors: Indices,
    white: bool = True,
    term: int | None = None,
) -> Conditionals:
    m, count = neighbors.shape
    asked = Variables(query, np.zeros(m), precision.inducing.loadings(query, term))
    blocks = np.arange(m), neighbors, np.full(m, count, np.intp)
    return Conditionals(
        precision.program, precision.known, asked, *blocks, term, white, lenient=True
    )


def _groups(
    precision: Precision,
    query: Points,
    width: int = 0,
    white: bool = True,
    term: int | None = None,
) -> Iterator[tuple[Indices, Conditionals]]:
    """Yield the query in groups, with room for `width` more numbers to a neighbour."""
    graph = precision.graph
    size = _CHUNK // ((graph.n_predictors + precision.rank) * (width + 2)) + 1
    for start in range(0, len(query), size):
        part = query[start : start + size]
        for rows, neighbors in graph.predictors(part):
            local = conditioned(precision, part[rows], neighbors, white, term)
            yield start + rows, local


def whole_predictor(
    precision: Precision, query: Points, white: bool = True, term: int | None = None
) -> KrigingWeights:
    groups = _groups(precision, query, 0, white, term)
    rows, parts = zip(*((rows, KrigingWeights.of(local)) for rows, local in groups))
    order, (weights, loadings, variance) = np.argsort(np.concatenate(rows)), zip(*parts)
    return KrigingWeights(
        sparse.csr_array(sparse.vstack(weights))[order],
        np.vstack(loadings)[order],
        np.concatenate(variance)[order],
    )


def predict(
    precision: Precision,
    query: Points,
    values: Array,
    uncertainty: Uncertainty,
    noise: bool,
    term: int | None,
) -> tuple[Array, Array | None]:
    m, values = len(query), np.ascontiguousarray(values)
    coefficients = precision.coefficients(values)
    if uncertainty == "covariance":
        require_covariance(m, 3 * m)
        predictor = whole_predictor(precision, query, noise, term)
        errors = covariance(precision, query, predictor, noise, term)
        return predictor.mean(values, coefficients), errors
    mean, variance = np.empty((m, values.shape[1])), np.empty(m)
    for rows, local in _groups(precision, query, 0, noise, term):
        predictor = KrigingWeights.of(local)
        mean[rows] = predictor.mean(values, coefficients)
        if uncertainty:
            variance[rows] = predictor.whole_variance(precision)
    return mean, variance if uncertainty else None


def covariance(
    precision: Precision,
    query: Points,
    predictor: KrigingWeights,
    noise: bool = True,
    term: int | None = None,
) -> Array:
    """Return the covariance of the predictor's errors."""
    errors = _error_covariance(precision, query, predictor.weights, noise, term)
    if precision.rank:  # the data have told much of what the loadings multiply
        after = precision.uncertainty(predictor.loadings)
        errors -= product(predictor.loadings, predictor.loadings.T)
        errors += product(after, after.T)
    return (errors + errors.T) / 2


def _error_covariance(
    precision: Precision,
    query: Points,
    weights: sparse.csr_array,
    noise: bool,
    term: int | None,
) -> Array:
    """Return a matrix whose symmetric part is the covariance of f(query) − B y."""
    program = precision.program
    seen = program if term is None else program.part(term)
    used = np.unique(weights.indices)
    points, B = precision.points[used], sparse.csc_array(weights[:, used])
    own = precision.noise[used] + program.diagonal(points)
    covariance = seen.matrix(query, noise=noise)
    size = _CHUNK // max(len(used), len(query)) + 1
    for start in range(0, len(used), size):
        band = slice(start, start + size)
        among = program.matrix(points, points[band])
        np.fill_diagonal(among[band], own[band])
        share = 0.5 * (B @ among) - seen.matrix(query, points[band])
        part = sparse.csr_array(B[:, band])
        touched = np.flatnonzero(np.diff(part.indptr))
        covariance[touched] += 2 * (part[touched] @ share.T)
    return covariance


def predict_gradient(
    precision: Precision, query: Points, values: Array
) -> tuple[Array, Array]:
    """Return the derivatives of mean and variance by the query."""
    shape, coefficients = query.X.shape, precision.coefficients(values)
    U = precision.known.loadings
    rest = values - product(U, coefficients) if precision.rank else values
    mean, variance = np.empty((*shape, values.shape[1])), np.empty(shape)
    for rows, local in _groups(precision, query, len(query.table) + values.shape[1]):
        weights, variance[rows] = local.predict_gradient()
        mean[rows] = 0
        if precision.rank:
            moves = precision.inducing.predict_gradient(local.asked.points)
            pushes = [
                sampled_products(moves[:, axis].copy(), U, local.neighbors)
                for axis in range(shape[1])
            ]
            weights = weights - local.solve(np.stack(pushes, 1)).transpose(0, 2, 1)
            mean[rows] = np.einsum("idr,rk->idk", moves, coefficients)
            variance[rows] += _low_rank_variance_gradients(
                precision, local, weights, moves
            )
        mean[rows] += np.einsum("ijd,ijk->idk", weights, rest[local.neighbors])
    return mean, variance


def _low_rank_variance_gradients(
    precision: Precision, local: Conditionals, weights: Array, moves: Array
) -> Array:
    """Return what the loadings add, given the gradients of the weights and of them."""
    loadings, U = KrigingWeights.of(local).loadings, precision.known.loadings
    after, out = precision.uncertainty(loadings), np.empty(moves.shape[:2])
    for axis, move in enumerate(moves.transpose(1, 0, 2)):
        shifted = combine(sparse_rows(weights[..., axis], local.neighbors, len(U)), U)
        gained = after * precision.uncertainty(move - shifted)
        out[:, axis] = 2 * (gained - loadings * move).sum(axis=1)
    return out
