"""The nodes that Python computes: users' profiles, and kernels that we do not know."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._support.arrays import Array
from .._support.differences import derivative_at_zero, row_jacobian
from .points import Points
from .sweep import Layout

_BLOCK = 64  # rows of the matrices whose diagonals stand for pairs


class Pairs(NamedTuple):
    """The pairs of points that one run of a program covers."""

    left: Points
    right: Points
    layout: Layout
    noise: bool  # whether left[i] and right[i] are one observation

    @property
    def shape(self) -> tuple[int, int]:
        return 1 if self.layout == Layout.PAIRED else len(self.left), len(self.right)


class Block(NamedTuple):
    """A node's values and derivatives on the pairs from one row and column on."""

    values: Array
    partials: Array | None
    first_row: int = 0
    first_column: int = 0


@dataclass(frozen=True)
class Foreign:
    """Any scikit-learn kernel, through its own `__call__` and `diag`."""

    kernel: Any
    sees_all: bool  # whether it gets X as the user gave it, or the node's columns

    def prepare(self, node: Any, theta: Array, pairs: Pairs, by: str | None) -> Block:
        """Return the kernel's values on the pairs, and their derivatives."""
        kernel = self.kernel
        tuned = any(slot.target >= 0 for slot in node.slots)
        if tuned:
            own = np.array([slot.at(theta) for slot in node.slots])
            kernel = kernel.clone_with_theta(own)
        X, Y = (p.X if self.sees_all else p.rows(node.columns) for p in pairs[:2])

        def evaluate(rows: Any) -> Array:
            if pairs.layout != Layout.PAIRED:
                return kernel(rows) if pairs.noise else kernel(rows, Y)
            return np.array(
                kernel.diag(rows) if pairs.noise else _paired(kernel, rows, Y)
            )

        partials = np.empty((*pairs.shape, 0))

        def differentiate(rows: slice) -> tuple[Array, Array]:
            if pairs.noise:
                return kernel(X[rows], eval_gradient=True)
            # scikit-learn's protocol has no cross gradient.
            both, n = np.concatenate([X[rows], Y[rows]]), len(X[rows])
            matrix, gradients = kernel(both, eval_gradient=True)
            return matrix[:n, n:], gradients[:n, n:]

        if by == "theta" and tuned and pairs.layout == Layout.PAIRED:
            values = evaluate(X)
            diagonals = [differentiate(rows)[1].diagonal().T for rows in _blocks(X)]
            partials = np.vstack(diagonals)[None]
        elif by == "theta" and tuned:
            values, partials = differentiate(slice(None))
        else:
            values = evaluate(X)
        if by == "input" and node.columns and pairs.layout == Layout.PAIRED:
            partials = row_jacobian(lambda rows: evaluate(rows)[:, None], X)
            # `diag` moves both points, and the engine asks for the left one's share.
            partials = partials.transpose(1, 0, 2) / (2 if pairs.noise else 1)
        elif by == "input" and node.columns:
            partials = row_jacobian(evaluate, X)

        widths = {"theta": tuned * len(node.slots), "input": len(node.columns), None: 0}
        width = widths[by]
        values = np.asarray(values, dtype=float)
        if pairs.layout == Layout.PAIRED:
            values = values[None]
        if values.shape != pairs.shape or np.shape(partials) != (*pairs.shape, width):
            raise ValueError(
                f"{node.source} returned the shapes {values.shape} and "
                f"{np.shape(partials)} for its values and gradient; {pairs.shape} and "
                f"{(*pairs.shape, width)} are needed. Try "
                "skgeorge.testing.check_kernel."
            )
        return Block(values, np.asarray(partials, dtype=float))


def _blocks(X: Any) -> list[slice]:
    return [slice(i, i + _BLOCK) for i in range(0, len(X), _BLOCK)]


def _paired(kernel: Any, X: Any, Y: Any) -> list[float]:
    return [x for rows in _blocks(X) for x in np.diagonal(kernel(X[rows], Y[rows]))]


@dataclass(frozen=True)
class Profile:
    """A `StationaryKernel`'s own function of the squared distance."""

    kernel: Any
    arguments: tuple[str, ...]  # the one behind each slot

    def _at(self, node: Any, theta: Array) -> Any:
        kernel = copy.copy(self.kernel)
        for argument, slot in zip(self.arguments, node.slots):
            setattr(kernel, argument, slot.at(theta))
        return kernel

    def rounding(self, node: Any, theta: Array) -> float:
        """Return its usual relative error: all that a high difference keeps."""
        with np.errstate(all="ignore"):
            values = self._at(node, theta).profile(np.geomspace(0.1, 0.11, 40))
            error = np.median(np.abs(np.diff(values, 8))) / np.abs(values).max()
        error /= 75  # the median of that difference, for errors of std one
        return float(error) if error < 1 else 0.0

    def prepare(
        self, node: Any, theta: Array, pairs: Pairs, by: str | None
    ) -> Callable:
        kernel = self._at(node, theta)

        def run(r2: Array, backward: bool) -> Array:
            if not backward:
                return _checked(kernel, "profile", kernel.profile(r2), r2)[None]
            # A slope may be infinite at zero distance, where it is not needed.
            with np.errstate(divide="ignore", invalid="ignore"):
                given = kernel.profile_gradient(r2.copy())
                slope = given["r2"] if "r2" in given else _slope(kernel, r2)
                rows = [np.where(r2 > 0, slope, 0.0)]
            if unknown := set(given) - {"r2", *self.arguments}:
                raise ValueError(
                    f"{node.source}.profile_gradient returned {sorted(unknown)}. Its "
                    f"keys must be among {('r2', *self.arguments)}."
                )
            for argument, slot in zip(self.arguments, node.slots):
                if argument in given:
                    rows.append(given[argument] * (slot.at(theta) if slot.power else 1))
                else:
                    rows.append(_partial(kernel, argument, bool(slot.power), r2))
            return np.array([_checked(kernel, "profile_gradient", x, r2) for x in rows])

        return run


def _slope(kernel: Any, r2: Array) -> Array:
    return derivative_at_zero(lambda step: kernel.profile(r2 * np.exp(step))) / r2


def _partial(kernel: Any, argument: str, logged: bool, r2: Array) -> Array:
    value = getattr(kernel, argument)

    def moved(step: float) -> Array:
        setattr(kernel, argument, value * np.exp(step) if logged else value + step)
        return kernel.profile(r2.copy())

    partial = derivative_at_zero(moved)
    setattr(kernel, argument, value)
    return partial


def _checked(kernel: Any, method: str, values: Any, r2: Array) -> Array:
    values = np.ascontiguousarray(values, dtype=float)
    if values.shape != r2.shape:
        raise ValueError(
            f"{type(kernel).__name__}.{method} must return one number for each entry "
            f"of r2; it returned the shape {values.shape} for {r2.shape}."
        )
    if np.isnan(values).any():
        first = r2[np.isnan(values)][0]
        raise ValueError(
            f"{type(kernel).__name__}.{method} is NaN at r2 = {first}. "
            "Give it its limit there, for example with np.where."
        )
    return values
