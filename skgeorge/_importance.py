"""How much a fitted kernel depends on each column."""

import bisect

import numpy as np
from scipy import linalg

from ._arrays import Array
from .kernels._points import Points
from .kernels._program import Program


def importances(program: Program, points: Points) -> Array:
    """Return each column's std over its length scale, as shares that sum to one.

    A metric in a sum counts in proportion to the std of its term.
    """
    code, found = program.code, False
    relevance = np.zeros(code.n_inputs or 0)
    for index, node in enumerate(code.nodes):
        if node.operation not in ("diagonal", "full") or max(node.columns) >= len(
            relevance
        ):
            continue
        found, columns = True, list(node.columns)
        inverse_lengths = np.array([slot.at(program.theta) for slot in node.slots])
        if node.operation == "full":
            lower = np.zeros((len(columns), len(columns)))
            lower[np.tril_indices(len(columns))] = inverse_lengths
            inverse_lengths = linalg.norm(linalg.inv(lower), axis=0)
        term = program.part(code.terms[bisect.bisect_left(code.terms, index)])
        weight = np.sqrt(term.diagonal(points).mean())
        table = points.table[columns]
        relevance[columns] += (
            weight * inverse_lengths * (table - table[:, :1]).std(axis=1)
        )
    if not found:
        raise AttributeError(
            "feature_importances_ needs a kernel with one length scale for each column "
            'of X, such as Matern52Kernel(np.ones(n_features)) or kernel="auto".'
        )
    if not relevance.any():
        relevance += 1
    return relevance / relevance.sum()
