"""How much a fitted kernel depends on each column."""

import bisect

import numpy as np

from .._engine.meanings import Trait
from .._engine.points import Points
from .._engine.program import Program
from .._support.arrays import Array


def importances(program: Program, points: Points) -> Array:
    """Return each column's std over its length scale, as shares that sum to one.

    A metric in a sum counts in proportion to the std of its term.
    """
    code, found = program.code, False
    relevance = np.zeros(code.n_inputs or 0)
    for index, node in enumerate(code.nodes):
        if node.trait is not Trait.OWN_LENGTHS or max(node.columns) >= len(relevance):
            continue
        found, columns = True, list(node.columns)
        inverse_lengths = np.hypot.reduce(node.inverse_root(program.theta), axis=0)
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
