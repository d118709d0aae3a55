"""The white noise within a kernel, at each row."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._engine.meanings import Role, Trait
from .._engine.program import Program, Slot
from .._support.arrays import Array


def _terms(program: Program) -> Iterator[Slot | Program]:
    """Yield each plain white term's slot, and each other term that may hold one."""
    code = program.code
    for term in code.terms:
        nodes = code.nodes[code.first(term) : term + 1]
        if slot := nodes[-1].slot(Role.NOISE):
            yield slot
        elif any(x.slot(Role.NOISE) or x.trait is Trait.OPAQUE for x in nodes):
            yield program.part(term)


def white_variance(program: Program, X: NDArray[Any]) -> Array | float:
    total: Any = 0.0
    for term in _terms(program):
        if isinstance(term, Slot):
            total = total + term.at(program.theta)
        else:
            total = total + term.white(term.points(X))
    return total


def white_jacobian(program: Program, X: NDArray[Any]) -> dict[int, Array | float]:
    """Return its derivatives, by the entries of theta that change it."""
    found: dict[int, Any] = {}
    changes: list[tuple[int, Any]]
    for term in _terms(program):
        if isinstance(term, Slot):
            changes = [(term.target, term.power * term.at(program.theta))]
        else:
            rates = term.white_jacobian(term.points(X))
            changes = [(int(i), rates[:, i]) for i in np.flatnonzero(rates.any(axis=0))]
        found |= {i: found.get(i, 0.0) + rate for i, rate in changes if i >= 0}
    return found
