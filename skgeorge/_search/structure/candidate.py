"""A candidate kernel as a row of terms, and its name."""

import math
from typing import Any, NamedTuple

import numpy as np

from ... import kernels
from ..._engine import tree
from ...metrics import Metric

MATERNS = (kernels.ExpKernel, kernels.Matern32Kernel, kernels.Matern52Kernel)
SMOOTH = (*MATERNS, kernels.ExpSquaredKernel, kernels.MaternKernel)
REPEATING = (kernels.ExpSine2Kernel, kernels.QuasiPeriodicKernel)
CYCLIC = (*REPEATING, kernels.SHOKernel, kernels.CosineKernel)


class Structure(NamedTuple):
    """The sum of `terms`, times any `factor` on categories, plus `noise`.

    Most terms are an amplitude times a shape.
    """

    terms: tuple[Any, ...]
    noise: Any
    factor: Any = None

    def kernel(self) -> Any:
        """Return the sum, which shares its parameters with this structure."""
        signal = sum(self.terms)
        return (signal if self.factor is None else signal * self.factor) + self.noise

    def name(self) -> str:
        signal = " + ".join(map(name_of, self.terms))
        if self.factor is not None:
            signal = f"({signal})" if self.terms[1:] else signal
            signal += f" * {name_of(self.factor)}"
        return f"{signal} + {name_of(self.noise)}"

    def names(self) -> list[str]:
        return [p.name for p in tree.free_parameters(self.kernel())]

    def size(self) -> int:
        return len(self.names())

    def has(self, kind: type) -> bool:
        return any(isinstance(term, kind) for term in self.terms)

    def shapes(self, *kinds: type) -> list[tuple[int, Any]]:
        """Return the place and the shape of each term whose shape is of these kinds."""
        return [
            (i, term.k2)
            for i, term in enumerate(self.terms)
            if isinstance(term, kernels.Product) and isinstance(term.k2, kinds)
        ]

    def smooth(self) -> list[tuple[int, Any]]:
        """Return the smooth terms' `shapes`, the finest first."""
        return sorted(self.shapes(*SMOOTH), key=lambda pair: _log_volume(pair[1]))

    def grows(self) -> bool:
        """Whether a repeating shape grows. Its constant part is then the trend."""
        amplitudes = (self.terms[i].k1 for i, _ in self.shapes(*REPEATING))
        return any(isinstance(each, kernels.LinearKernel) for each in amplitudes)

    # Other structures, which share parts with this one until `bounded_as` copies them

    def plus(self, *terms: Any) -> "Structure":
        return self._replace(terms=self.terms + terms)

    def swapped(self, i: int, *terms: Any) -> "Structure":
        """Return the structure with these terms, or none, in the place of one."""
        return self._replace(terms=self.terms[:i] + terms + self.terms[i + 1 :])

    def reshaped(self, i: int, shape: Any) -> "Structure":
        return self.swapped(i, self.terms[i].k1 * shape)

    def noisier(self, factor: float) -> "Structure":
        level = factor * self.noise.noise_level
        noise = tree.duplicate(self.noise).set_params(noise_level=level)
        return self._replace(noise=noise)

    def bounded_as(self, start: "Structure") -> "Structure":
        """Return a copy, with the bounds that the automatic kernel has on its term."""
        factor = None if self.factor is None else tree.duplicate(self.factor)
        terms = tuple(map(tree.duplicate, self.terms))
        structure = Structure(terms, tree.duplicate(self.noise), factor)
        amplitude = getattr(start.terms[0], "k1", start.terms[0])
        for node in tree.nodes(structure.kernel()):
            if isinstance(node, kernels.ConstantKernel):
                node.log_constant_bounds = amplitude.log_constant_bounds
            elif isinstance(node, SMOOTH) and not is_rotated(node):
                node.metric_bounds = start.terms[0].k2.metric_bounds
        return structure


def is_rotated(shape: Any) -> bool:
    return isinstance(getattr(shape, "metric", None), Metric)


def stretched(shape: Any, factor: float, kind: Any = None) -> Any:
    """Return a smooth shape with its lengths multiplied, perhaps of another class."""
    metric = factor**2 * _squares(shape)
    metric = Metric(metric) if is_rotated(shape) else metric
    if kind is None:
        return tree.duplicate(shape).set_params(metric=metric, metric_bounds=None)
    return kind(metric, axes=shape.axes)


def times(amplitude: Any, factor: float) -> Any:
    if isinstance(amplitude, kernels.ConstantKernel):
        return kernels.ConstantKernel(amplitude.log_constant + math.log(factor))
    log_gamma2 = amplitude.log_gamma2 - math.log(factor)
    return tree.duplicate(amplitude).set_params(log_gamma2=log_gamma2)


def name_of(kernel: Any) -> str:
    """Return a kernel's classes, without its numbers, so in no units."""
    name = type(kernel).__name__.removesuffix("Kernel")
    parts = [name_of(getattr(kernel, each)) for each in tree.operand_names(kernel)]
    if isinstance(kernel, kernels.Product):
        return " * ".join(part for part in parts if part != "Constant")
    if isinstance(kernel, kernels.MaternKernel):
        name += f"{2 * kernel.nu:.0f}2"
    if isinstance(kernel, kernels.LinearKernel) and kernel.order > 1:
        name += f"^{kernel.order}"
    if isinstance(kernel.axes, int):
        name += f"[{kernel.axes}]"
    if parts:
        name += f"({', '.join(parts)})"
    return f"rotated {name}" if is_rotated(kernel) else name


def _squares(shape: Any) -> Any:
    return shape.metric.to_matrix() if is_rotated(shape) else np.asarray(shape.metric)


def _log_volume(shape: Any) -> float:
    squares = _squares(shape)
    return float(np.log(squares.diagonal() if squares.ndim == 2 else squares).sum())
