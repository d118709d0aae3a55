"""White noise times any kernel, which changes only the diagonal and needs no state.

The noise is put together from its factors. As the difference between the kernel's
diagonal with and without it, a small one would be lost to rounding.
"""

import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from ..._engine.points import Points
from ..._engine.program import Program
from ..._support.arrays import Array
from .model import StateSpaceModel

# The noise's derivatives by some parameters; a number stands for every row.
NoiseJacobian: TypeAlias = dict[int, Array | float]


def variance(
    model: StateSpaceModel, program: Program, points: Points, term: int | None = None
) -> Array | float:
    """Return the variance at each point, or one number if it is the same at all."""
    total: Array | float = 0.0
    for part in model.whites:
        if term in (None, part.term):
            values = [program.part(node).diagonal(points) for node in part.factors]
            total = total + math.prod(values, start=part.amplitude(program.theta))
    return total


def by_theta(model: StateSpaceModel, program: Program, points: Points) -> NoiseJacobian:
    gradients: NoiseJacobian = {}
    for part in model.whites:
        amplitude = part.amplitude(program.theta)
        values = [program.part(node).diagonal(points) for node in part.factors]
        whole = math.prod(values, start=amplitude)
        changes = [(s.target, s.power * whole) for s in part.scales if s.target >= 0]
        for node, others in zip(part.factors, _leaving_out(values, amplitude)):
            below = program.code.nodes[program.code.first(node) : node + 1]
            slots = (slot for each in below for slot in each.slots)
            if targets := sorted({slot.target for slot in slots} - {-1}):
                jacobian = program.part(node).diagonal_jacobian(points)
                changes += [(i, others * jacobian[:, i]) for i in targets]
        for target, change in changes:
            gradients[target] = (
                gradients[target] + change if target in gradients else change
            )
    return gradients


def by_inputs(model: StateSpaceModel, program: Program, points: Points) -> Array:
    gradients = np.zeros(points.X.shape)
    for part in model.whites:
        factors = [program.part(node) for node in part.factors]
        values = [factor.diagonal(points) for factor in factors]
        amplitude = part.amplitude(program.theta)
        for factor, others in zip(factors, _leaving_out(values, amplitude)):
            gradients += (others * factor.diagonal_input_jacobian(points).T).T
    return gradients


def _leaving_out(values: list[Array], amplitude: float) -> Iterator[Array | float]:
    for i in range(len(values)):
        yield math.prod(values[:i] + values[i + 1 :], start=amplitude)
