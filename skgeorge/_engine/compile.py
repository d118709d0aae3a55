"""Turn a kernel tree into a flat program."""

import copy
import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.gaussian_process import kernels as sk

from .._support.arrays import as_scalar
from . import matern, scikit_learn, tree
from .axes import check_axes, numbered
from .hooks import Foreign
from .meanings import Meaning, Trait
from .parameters import Parameter
from .points import Feature, Points, has_columns
from .program import Code, Node, Program, Slot


def compile_kernel(
    kernel: Any,
    X: NDArray[Any],
    from_inside: bool = False,
    names: Sequence[Any] | None = None,
    parameters: list[Parameter] | None = None,
) -> tuple[Program, Points]:
    """Return a kernel's program for checked rows like `X`, and those rows as points.

    `from_inside` says that the kernel's own method asks, so that its class's formula
    is meant even if a subclass has wrapped that method. `names` name X's columns.
    `parameters` are all of the kernel's, if the caller has read them.
    """
    kernel = numbered(kernel, names)
    builder = _Builder(parameters or tree.parameters_of(kernel), X)
    columns = tuple(range(X.shape[1])) if has_columns(X) else ()
    root = Scope(builder, kernel, (), columns, True).emit(from_inside)
    theta = np.array([p.value for p in builder.free], dtype=float)
    terms = [builder.ends[path] for path in term_paths(kernel)]
    code = Code(
        builder.nodes,
        terms,
        builder.features,
        len(columns) or None,
        len(builder.points.table),
        len(theta),
    )
    return Program(code, theta, root), builder.points


def term_paths(kernel: Any) -> list[tuple[str, ...]]:
    found = []
    waiting: list[tuple[tuple[str, ...], Any]] = [((), kernel)]
    while waiting:
        path, node = waiting.pop()
        is_sum = type(node) is sk.Sum or getattr(node, "_symbol", "") == "+"
        if is_sum and not _is_foreign(node):
            waiting += [((*path, "k2"), node.k2), ((*path, "k1"), node.k1)]
        else:
            found.append(path)
    return found


def _is_foreign(kernel: Any) -> bool:
    kind = type(kernel)
    if not tree.is_ours(kernel):
        return kind not in scikit_learn.EMITTERS
    # A subclass that overrides how it is evaluated must be taken at its word.
    base = _base_class(kernel.__class__)
    return kind.__call__ is not base.__call__ or kind.diag is not base.diag


@functools.lru_cache(maxsize=256)
def _base_class(kind: Any) -> Any:
    return [each for each in kind.__mro__ if "_emit" in vars(each)][-1]


class _Builder:
    def __init__(self, parameters: list[Parameter], X: NDArray[Any]) -> None:
        self.nodes: list[Node] = []
        self.features: list[Feature] = []
        self.points = Points.from_rows(X)
        self.ends: dict[tuple[str, ...], int] = {}
        self.free = [p for p in parameters if not p.frozen]
        self.targets = {p.name: i for i, p in enumerate(self.free)}
        self.by_argument: dict[tuple[tuple[str, ...], str], list[Parameter]] = {}
        for p in parameters:
            self.by_argument.setdefault((p.path, p.argument), []).append(p)


@dataclass
class Scope:
    """What one kernel of a tree needs to write its nodes.

    A node is read by one other node only, and operands are written in their order.
    """

    builder: _Builder
    kernel: Any
    path: tuple[str, ...]
    columns: tuple[int, ...]  # of the table; narrowed to the kernel's axes by `emit`
    sees_all: bool  # whether those are the user's X as it came

    def emit(self, trusted: bool = False) -> int:
        self.outer = self.columns, self.sees_all
        if not trusted and _is_foreign(self.kernel):
            end = self._foreign()
        elif tree.is_ours(self.kernel):
            self.kernel._check()
            self._choose_columns(*self.kernel._axes_and_ndim())
            end = self.kernel._emit(self)
        else:
            end = scikit_learn.EMITTERS[type(self.kernel)](self)
        self.builder.ends[self.path] = end
        return end

    def _choose_columns(self, axes: Any, ndim: int | None) -> None:
        name, width = type(self.kernel).__name__, len(self.columns)
        if ndim is not None and ndim != width:
            raise ValueError(
                f"{name} has ndim={ndim}, but X has {width} columns. Change ndim, or "
                "leave it out."
            )
        if chosen := check_axes(axes, None):
            if max(chosen) >= width:
                raise ValueError(
                    f"axes={axes!r} of {name} is out of range: X has {width} columns, "
                    "counted from 0."
                )
            self.columns = tuple(self.columns[axis] for axis in chosen)
            self.sees_all = False

    def operand(self, name: str, view: tuple | None = None) -> "Scope":
        """Return an operand's scope. `view` replaces `columns` and `sees_all`."""
        columns, sees_all = view or (self.columns, self.sees_all)
        kernel = getattr(self.kernel, name)
        return Scope(self.builder, kernel, (*self.path, name), columns, sees_all)

    def slots(
        self, argument: str, meaning: Meaning, power: float = 1, scale: float = 1
    ) -> list[Slot]:
        """Return slots for scale · exp(power · entry); with power 0, for the entry."""
        slots = []
        for p in self.builder.by_argument[self.path, argument]:
            if not p.frozen:
                slots.append(Slot(scale, power, self.builder.targets[p.name], meaning))
            else:
                value = scale * np.exp(power * p.value) if power else p.value
                slots.append(Slot(value, power, -1, meaning))
        return slots

    def node(
        self,
        operation: str,
        *operands: int,
        slots: Sequence[Slot] = (),
        constants: Any = (),
        columns: Sequence[int] = (),
        hook: Any = None,
        trait: Trait | None = None,
    ) -> int:
        nodes, source = self.builder.nodes, type(self.kernel).__name__
        reads = nodes[operands[0]].reads if operands else (*columns,)
        formula = operation, operands, (*slots,), constants, (*columns,), hook
        nodes.append(Node(*formula, source, trait, reads))
        return len(nodes) - 1

    def add(self, a: int, b: int) -> int:
        return self.node("add", a, b, trait=Trait.SUM)

    def multiply(self, a: int, b: int) -> int:
        return self.node("multiply", a, b, trait=Trait.PRODUCT)

    def add_up(self, terms: Iterable[int]) -> int:
        return functools.reduce(self.add, terms)

    def only_column(self) -> int:
        if len(self.columns) != 1:
            raise ValueError(
                f"{type(self.kernel).__name__} works on one column, and it is given "
                f"{len(self.columns)}. Choose one with axes, such as axes=0."
            )
        return self.columns[0]

    def coordinates(self, column: int) -> tuple[int, int]:
        return self.node("left", columns=[column]), self.node("right", columns=[column])

    def feature(self, argument: str) -> tuple[int, ...]:
        """Apply a callable argument to the rows, and return its results' columns."""
        builder, first = self.builder, len(self.builder.points.table)
        feature = Feature(argument, getattr(self.kernel, argument), self.columns)
        builder.features.append(feature)
        builder.points = feature.extend(builder.points)
        return tuple(range(first, len(builder.points.table)))

    def distance(self, inverse_lengths: list[Slot], per_axis: bool) -> int:
        operation, slots, trait = "isotropic", inverse_lengths, Trait.ONE_LENGTH
        if per_axis:
            operation, trait = "diagonal", Trait.OWN_LENGTHS
            slots = list(map(Slot.along, slots, self.columns))
        return self.node(operation, slots=slots, columns=self.columns, trait=trait)

    def dot_product(
        self, columns: Sequence[int], offsets: Any = None, trait: Trait | None = None
    ) -> int:
        offsets = [0.0] * len(columns) if offsets is None else offsets
        return self.node("dot_product", constants=offsets, columns=columns, trait=trait)

    def matern(self, r2: int, nu: float) -> int:
        operation, constants = matern.formula(matern.check_order(nu))
        return self.node(operation, r2, constants=constants)

    def power(self, base: int, exponent: float) -> int:
        exponent = as_scalar(exponent, "exponent")
        if exponent == 1:
            return base
        whole = exponent.is_integer() and 0 <= exponent < 2**53
        operation = "whole_power" if whole else "real_power"
        return self.node(operation, base, constants=[exponent], trait=Trait.POWER)

    def _foreign(self) -> int:
        prefix = ":".join((*self.path, ""))
        slots = [
            Slot(p.value, 0, self.builder.targets.get(prefix + p.name, -1))
            for p in tree.free_parameters(self.kernel)
        ]
        hook = Foreign(copy.deepcopy(self.kernel), self.sees_all)
        return self.node(
            "foreign", slots=slots, columns=self.columns, hook=hook, trait=Trait.OPAQUE
        )
