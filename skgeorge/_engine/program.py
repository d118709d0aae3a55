"""A compiled kernel: what the kernel classes and every solver compute with."""

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from .._support.arrays import Array, unpack_triangle
from .._support.threads import map_ranges
from .hooks import Block, Pairs
from .meanings import UNKNOWN, Meaning, Role, Trait
from .points import Feature, LevelNumbers, Points, has_columns
from .sweep import Layout, Sweep
from .tape import Tape, Worker

T = TypeVar("T")

# Pairs in one thread's task, for a small kernel: about a millisecond of work.
_PAIRS_PER_TASK = 1 << 17
# A user's profile gets fewer at a time, so that its temporaries stay in the cache.
_PROFILE_COST = 16
_SAMPLE = 256  # rows on which a kernel's size is measured


class Slot(NamedTuple):
    """How a node's parameter p follows from theta.

    Frozen (`target` is -1), p = value. Otherwise, with t = theta[target],
    p = value · exp(power · t), or p = value + t where `power` is 0.
    """

    value: float
    power: float
    target: int
    meaning: Meaning = UNKNOWN

    def entry(self, p: float) -> float:
        """Return the entry of theta at which a free parameter has the value p."""
        return math.log(p / self.value) / self.power if self.power else p - self.value

    def along(self, column: int) -> "Slot":
        """Say that it concerns only one of its node's columns."""
        role, power, usual, _, follows = self.meaning
        return Slot(*self[:3], Meaning(role, power, usual, (column,), follows))

    def at(self, theta: Array) -> float:
        if self.target < 0:
            return self.value
        return float(self.of(theta[self.target]))

    def of(self, entry: Any) -> Any:
        """Return a free parameter's value at an entry of theta."""
        if self.power:
            return self.value * np.exp(self.power * entry)
        return np.float64(self.value + entry)


class Node(NamedTuple):
    """One operation of `formulas.pyx` or `geometry.pyx`, or a hook."""

    operation: str
    operands: tuple[int, ...]
    slots: tuple[Slot, ...]
    constants: Sequence[float]
    columns: tuple[int, ...]
    hook: Any  # computes the node in Python
    source: str  # the name of the kernel class that it comes from
    trait: Trait | None
    reads: tuple[int, ...]  # its columns, or else those behind its first operand

    def slot(self, role: Role) -> Slot | None:
        """Return the first of its parameters that has this role."""
        return next((slot for slot in self.slots if slot.meaning.role is role), None)

    @property
    def n_levels(self) -> int:
        """Those of a `Trait.COREGION`."""
        return int(self.constants[0])

    def loadings(self, theta: Array) -> tuple[Array, Array]:
        """Return W and kappa of a `Trait.COREGION`."""
        values, count = np.array([s.at(theta) for s in self.slots]), self.n_levels
        return values[:-count].reshape(count, len(values) // count - 1), values[-count:]

    def inverse_root(self, theta: Array) -> Array:
        """Return the R for which a distance is the squared length of R (x − x′)."""
        values, identity = [s.at(theta) for s in self.slots], np.eye(len(self.columns))
        if self.slots[0].meaning.power < 0:
            return identity * values
        return linalg.blas.dtrsm(1.0, unpack_triangle(values), identity, lower=True)


@dataclass
class Code:
    """The part of a program that theta does not change."""

    nodes: list[Node]  # operands before their reader, so each subtree is a range
    terms: list[int]  # the last node of each term of the outermost sum
    features: list[Feature | LevelNumbers]
    n_inputs: int | None  # the data's columns, or None for strings and the like
    n_columns: int  # those, and the features'
    n_theta: int
    _tapes: dict[int, "_Subtree"] = field(default_factory=dict)

    def has(self, role: Role) -> bool:
        """Return whether any parameter has this role, free or frozen."""
        return any(node.slot(role) for node in self.nodes)

    def columns_read(self) -> list[int]:
        """Return the columns of the table that any node reads, in order."""
        return sorted({column for node in self.nodes for column in node.columns})

    def label_columns(self) -> list[int]:
        """Return those of them whose values are labels, with no order or distance."""
        traits = Trait.CATEGORICAL, Trait.COREGION
        return sorted({c for x in self.nodes if x.trait in traits for c in x.columns})

    def label_inputs(self) -> list[int]:
        """Return the columns of X that are read as labels."""
        numbered = (x.columns[0] for x in self.features if isinstance(x, LevelNumbers))
        return [
            c for c in (*self.label_columns(), *numbered) if c < (self.n_inputs or 0)
        ]

    def term_of(self, index: int) -> int:
        """Return the last node of the term in which a node lies."""
        return self.terms[bisect.bisect_left(self.terms, index)]

    def first(self, root: int) -> int:
        """Return where the range of nodes begins that ends at this one."""
        while operands := self.nodes[root].operands:
            root = min(operands)
        return root

    def subtree(self, root: int) -> "_Subtree":
        if root not in self._tapes:
            first = self.first(root)
            nodes = self.nodes[first : root + 1]
            self._tapes[root] = _Subtree(
                Tape(self.nodes, first, root, self.n_theta, self.n_columns),
                {step: x for step, x in enumerate(nodes) if x.hook is not None},
                max(1, sum(4 + len(node.columns) for node in nodes) // 32),
                any(node.operation == "real_power" for node in nodes),
            )
        return self._tapes[root]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_tapes": {}}


class _Subtree(NamedTuple):
    tape: Tape
    hooked: dict[int, Node]
    cost: int  # of a pair, relative to a small kernel's
    has_roots: bool


@dataclass(frozen=True, slots=True)
class Program:
    """A kernel at one theta. It never changes, so threads may share it.

    Where `right` is None the points are paired with themselves, and each shares its
    white noise with itself unless `noise` is False.
    """

    code: Code
    theta: Array
    root: int

    def at(self, theta: Array) -> "Program":
        return Program(self.code, np.array(theta, dtype=float), self.root)

    def part(self, root: int) -> "Program":
        """Return the kernel that ends at one node, such as one of `code.terms`."""
        return Program(self.code, self.theta, root)

    @property
    def is_compiled(self) -> bool:
        """Whether no node calls Python."""
        return not self.code.subtree(self.root).hooked

    def points(self, X: NDArray[Any]) -> Points:
        """Prepare checked rows for this program."""
        if (width := X.shape[1] if has_columns(X) else None) != self.code.n_inputs:
            raise ValueError(
                f"One set of points has {self.code.n_inputs} columns and the other has "
                f"{width}. Give both the same columns."
            )
        points = Points.from_rows(X)
        for feature in self.code.features:
            points = feature.extend(points)
        return points

    def matrix(
        self, left: Points, right: Points | None = None, noise: bool = True
    ) -> Array:
        pairs = _pairs(left, right, Layout.TRIANGLE, noise)
        out = np.empty(pairs.shape)
        self._run(pairs, None, lambda sweep: sweep.fill(out, right is None))
        return self._defined(out)

    def triangle(self, points: Points) -> Array:
        """Return k(points) in Fortran order, with only the lower triangle filled."""
        out = np.empty((len(points), len(points)))
        pairs = _pairs(points, None, Layout.TRIANGLE)
        self._run(pairs, None, lambda sweep: sweep.fill(out, False))
        return out.T

    def diagonal(
        self, left: Points, right: Points | None = None, noise: bool = True
    ) -> Array:
        noise = noise and right is None
        pairs = Pairs(left, left if right is None else right, Layout.PAIRED, noise)
        out = np.empty(pairs.shape)
        self._run(pairs, None, lambda sweep: sweep.fill(out, False))
        return self._defined(out[0])

    def white(self, points: Points) -> Array:
        """Return the variance of the kernel's white noise at each point."""
        return self.diagonal(points) - self.diagonal(points, noise=False)

    def size(self, points: Points, noise: bool = True) -> float:
        """Return the mean variance, from a sample of the points."""
        if len(points) > _SAMPLE:
            points = points[:: -(-len(points) // _SAMPLE)]
        return linalg.blas.dasum(self.diagonal(points, noise=noise)) / len(points)

    def apply(self, left: Points, right: Points, weights: Array) -> Array:
        """Return k(left, right) @ weights, without forming the matrix."""
        rows = np.ascontiguousarray(weights.T)
        out = np.zeros((len(left), len(rows)))
        self._run(_pairs(left, right), None, lambda sweep: sweep.apply(rows, out))
        return self._defined(out)

    def contract(self, left: Points, seed: Array, right: Points | None = None) -> Array:
        """Return the sum of seed ∘ dK/dtheta.

        The seed is C-ordered, or without `right` a Fortran-ordered lower triangle.
        """
        pairs = _pairs(left, right, Layout.TRIANGLE)
        rows = seed.T if right is None else seed
        sums = self._run(pairs, "theta", lambda sweep: sweep.contract(rows, False))
        return sum(sums, np.zeros((1, self.code.n_theta)))[0]

    def tangents_and_contract(
        self, points: Points, vectors: Array, seed: Array
    ) -> tuple[Array, Array]:
        """Return (dK/dtheta) @ vectors and `contract`, from one pass over k(points).

        The products have the shape (vectors, rows, theta).
        """
        rows, n, p = np.ascontiguousarray(vectors.T), len(points), self.code.n_theta
        out, sums = np.zeros((len(rows), p, n)), np.zeros(p)
        pairs = _pairs(points, None, Layout.TRIANGLE)
        # A band returns all the rows from its own on, so many bands would fill memory.
        least = max(4 * p * len(rows), n // 64)
        bands = self._run(pairs, "theta", lambda s: s.tangents(rows, seed.T), least)
        for part, share in bands:
            out[..., n - part.shape[2] :] += part
            sums += share
        return out.transpose(0, 2, 1), sums

    def diagonal_jacobian(self, points: Points, noise: bool = True) -> Array:
        """Return d k(x, x) / dtheta for each point."""
        pairs = _pairs(points, None, Layout.PAIRED, noise)
        return self._differentiate(pairs, "theta")[1][0]

    def white_jacobian(self, points: Points) -> Array:
        signal = self.diagonal_jacobian(points, noise=False)
        return self.diagonal_jacobian(points) - signal

    def jacobian(
        self, left: Points, right: Points | None = None
    ) -> tuple[Array, Array]:
        """Return the matrix, and its derivatives by theta along a third axis."""
        return self._differentiate(_pairs(left, right), "theta")

    def input_jacobian(self, left: Points, right: Points) -> Array:
        """Return the matrix's derivatives by the left points' columns."""
        _, gradients = self._differentiate(_pairs(left, right), "input")
        return self._to_inputs(left, gradients)

    def input_contract(self, left: Points, right: Points, seed: Array) -> Array:
        """Return the sums over j of seed[i, j] dk(left[i], right[j]) / d left[i]."""
        pairs = _pairs(left, right)
        sums = self._run(pairs, "input", lambda sweep: sweep.contract(seed, True))
        sums = sums or [np.zeros((len(left), self.code.n_columns))]  # for no pairs
        return self._to_inputs(left, np.concatenate(sums))

    def diagonal_input_jacobian(self, points: Points, noise: bool = True) -> Array:
        """Return d k(x, x) / dx for each point."""
        pairs = _pairs(points, None, Layout.PAIRED, noise)
        return self._to_inputs(points, 2 * self._differentiate(pairs, "input")[1][0])

    def _differentiate(self, pairs: Pairs, by: str) -> tuple[Array, Array]:
        width = self.code.n_columns if by == "input" else self.code.n_theta
        values, out = np.empty(pairs.shape), np.empty((*pairs.shape, width))
        self._run(
            pairs, by, lambda sweep: sweep.differentiate(values, out, by == "input")
        )
        return self._defined(values), out

    def _to_inputs(self, points: Points, gradients: Array) -> Array:
        if self.code.n_inputs is None:
            raise ValueError("Gradients by the inputs need X to be rows of numbers.")
        for feature in reversed(self.code.features):
            gradients = feature.pull_back(points, gradients)
        return np.ascontiguousarray(gradients)

    def _run(
        self, pairs: Pairs, by: str | None, task: Callable[[Sweep], T], least: int = 0
    ) -> list[T]:
        """Run a task on each band of rows, which has at least `least` of them.

        `by` names the derivatives that the task needs.
        """
        tape, hooked, cost, _ = self.code.subtree(self.root)
        n_rows, n_columns = pairs.shape
        if n_rows == 0 or n_columns == 0:
            return []
        left, right, layout, noise = pairs
        if not hooked and n_rows * (cost * n_columns + 1) <= _PAIRS_PER_TASK:
            # One band, and planning it would take as long as running it.
            worker = Worker(tape, self.theta, {})
            tables = left.table, right.table
            return [task(Sweep(worker, *tables, layout, noise, 0, n_rows))]
        hooks = {
            step: node.hook.prepare(node, self.theta, pairs, by)
            for step, node in hooked.items()
        }

        def run_band(start: int, stop: int) -> T:
            blocks = {
                step: self._profile_block(hooked[step], hook, pairs, by, start, stop)
                if callable(hook)
                else hook
                for step, hook in hooks.items()
            }
            worker = Worker(tape, self.theta, blocks)
            return task(
                Sweep(worker, left.table, right.table, layout, noise, start, stop)
            )

        if layout == Layout.TRIANGLE:
            n_columns //= 2
        if any(map(callable, hooks.values())):
            cost = max(cost, _PROFILE_COST)
        rows_per_task = max(1, least, _PAIRS_PER_TASK // (cost * n_columns + 1))
        return map_ranges(run_band, n_rows, rows_per_task, threaded=not hooks)

    def _profile_block(
        self,
        node: Node,
        profile: Callable[[Array, bool], Array],
        pairs: Pairs,
        by: str | None,
        start: int,
        stop: int,
    ) -> Block:
        """Call a user's profile once for a band of rows, and not for each tile."""
        distance = self.part(node.operands[0])
        first = start if pairs.layout == Layout.TRIANGLE else 0
        if pairs.layout == Layout.PAIRED:
            r2 = distance.diagonal(pairs.left, pairs.right)[None]
        else:
            r2 = distance.matrix(pairs.left[start:stop], pairs.right[first:])
        partials = None
        if by is not None:
            rows = profile(r2.flatten(), True)
            partials = np.moveaxis(rows.reshape(len(rows), *r2.shape), 0, -1)
        values = profile(r2.ravel(), False).reshape(r2.shape)
        return Block(values, partials, start, first)

    def _defined(self, values: Array) -> Array:
        if self.code.subtree(self.root).has_roots and np.isnan(values).any():
            raise ValueError(
                "The kernel raises a negative value to a fractional exponent. Use a "
                "whole exponent, or a kernel that is never negative."
            )
        return values


def _pairs(
    left: Points,
    right: Points | None,
    own_layout: Layout = Layout.RECTANGLE,
    noise: bool = True,
) -> Pairs:
    if right is None:
        return Pairs(left, left, own_layout, noise)
    return Pairs(left, right, Layout.RECTANGLE, False)
