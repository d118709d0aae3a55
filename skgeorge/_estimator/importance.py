"""How much a fitted kernel depends on each column."""

import numpy as np

from .._engine.meanings import Trait
from .._engine.points import Points
from .._engine.program import Program
from .._support.arrays import Array

_TRAITS = Trait.OWN_LENGTHS, Trait.CATEGORICAL


def importances(program: Program, points: Points) -> Array:
    """Return each column's std over its length scale, as shares that sum to one.

    A metric in a sum counts in proportion to the std of its term. For categories, the
    chance that two rows differ takes the place of the variance.
    """
    code, found = program.code, False
    relevance = np.zeros(code.n_inputs or 0)
    for index, node in enumerate(code.nodes):
        if node.trait not in _TRAITS or max(node.columns) >= len(relevance):
            continue
        found, columns = True, list(node.columns)
        term = program.part(code.term_of(index))
        weight, table = np.sqrt(term.diagonal(points).mean()), points.table[columns]
        if node.trait is Trait.CATEGORICAL:
            rates = np.array([slot.at(program.theta) for slot in node.slots])
            relevance[columns] += weight * np.sqrt(rates * list(map(_mismatch, table)))
        else:
            inverse_lengths = np.hypot.reduce(node.inverse_root(program.theta), axis=0)
            stds = (table - table[:, :1]).std(axis=1)
            relevance[columns] += weight * inverse_lengths * stds
    if not found:
        raise AttributeError(
            "feature_importances_ needs a kernel with one length scale for each column "
            'of X, such as Matern52Kernel(np.ones(n_features)) or kernel="auto".'
        )
    if not relevance.any():
        relevance += 1
    return relevance / relevance.sum()


def _mismatch(labels: Array) -> float:
    shares = np.unique(labels, return_counts=True)[1] / len(labels)
    return 1 - float(shares @ shares)
