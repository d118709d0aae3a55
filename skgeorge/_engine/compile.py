"""Turn a kernel tree into a flat program."""

import copy
import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.gaussian_process import kernels as sk

from .._support.arrays import as_scalar
from .._support.frames import Levels
from . import matern, scikit_learn, tree
from .axes import check_axes, numbered
from .hooks import Foreign
from .meanings import UNKNOWN, Meaning, Trait
from .parameters import Parameter
from .points import Feature, LevelNumbers, Points, has_columns
from .program import Code, Node, Program, Slot


def compile_kernel(
    kernel: Any,
    X: NDArray[Any],
    from_inside: bool = False,
    names: Sequence[Any] | None = None,
    parameters: list[Parameter] | None = None,
    levels: Levels | None = None,
) -> tuple[Program, Points]:
    """Return a kernel's program for checked rows like `X`, and those rows as points.

    `from_inside` says that the kernel's own method asks, so that its class's formula
    is meant even if a subclass has wrapped that method. `names` name X's columns.
    `parameters` are all of the kernel's, if the caller has read them. `levels` are
    what the codes stand for, in X's columns of categories.
    """
    kernel = numbered(kernel, names)
    builder = _Builder(parameters or tree.parameters_of(kernel), X, names, levels or {})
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
        elif getattr(node, "_has_ties", False) and not _is_foreign(node):
            waiting.append(((*path, "kernel"), node.kernel))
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
    def __init__(
        self, parameters: list[Parameter], X: NDArray[Any], names: Any, levels: Levels
    ) -> None:
        self.nodes: list[Node] = []
        self.features: list[Feature | LevelNumbers] = []
        self.points, self.names, self.levels = Points.from_rows(X), names, levels
        self.ends: dict[tuple[str, ...], int] = {}
        self.free = [p for p in parameters if not p.frozen]
        # By a parameter's name: its entry of theta, and a follower's offset from that
        self.entries: dict[str, tuple[int, float | None]] = {}
        for i, p in enumerate(self.free):
            self.entries[p.name] = i, None
            self.entries |= {other.name: (i, offset) for other, offset in p.followers}
        self.by_argument: dict[tuple[tuple[str, ...], str], list[Parameter]] = {}
        followers = [other for p in parameters for other, _ in p.followers]
        for p in sorted(parameters + followers, key=attrgetter("place")):
            self.by_argument.setdefault((p.path, p.argument), []).append(p)

    def slot(
        self, name: str, value: float, meaning: Meaning, power: float, scale: float
    ) -> Slot:
        if name not in self.entries:
            return Slot(
                scale * np.exp(power * value) if power else value, power, -1, meaning
            )
        target, offset = self.entries[name]
        if offset is None:
            return Slot(scale if power else 0.0, power, target, meaning)
        start = scale * np.exp(power * offset) if power else offset
        return Slot(start, power, target, meaning._replace(is_follower=True))

    def extend(self, feature: Feature | LevelNumbers) -> tuple[int, ...]:
        """Add a feature, and return the columns of its results."""
        first = len(self.points.table)
        self.features.append(feature)
        self.points = feature.extend(self.points)
        return tuple(range(first, len(self.points.table)))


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
        return [
            self.builder.slot(p.name, p.value, meaning, power, scale)
            for p in self.builder.by_argument.get((self.path, argument), ())
        ]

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
        if self.builder.levels and trait is not Trait.CATEGORICAL:
            self._refuse_categories(columns)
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
        self._refuse_categories(self.columns)
        function = getattr(self.kernel, argument)
        return self.builder.extend(Feature(argument, function, self.columns))

    def level_numbers(self, categories: list[Any]) -> tuple[int, ...]:
        """Return a column that has each label's place among these."""
        column = self.only_column()
        place = f"Column {self._label(column)} of X"
        if (levels := self.builder.levels.get(column)) is not None:
            known = {level: code for code, level in enumerate(levels)}
            codes: list[Any] = [known.get(level, -1) for level in categories]
        else:
            codes = [x if isinstance(x, Real) else np.inf for x in categories]
        numbers = (column,), place, categories, np.array(codes, dtype=float), levels
        return self.builder.extend(LevelNumbers(*numbers))

    def _label(self, column: int) -> str:
        names = self.builder.names or ()
        return repr(names[column] if column < len(names) else column)

    def _refuse_categories(self, columns: Sequence[int]) -> None:
        for column in filter(self.builder.levels.__contains__, columns):
            raise ValueError(
                f"Column {self._label(column)} of X holds text or categories, which "
                f"{type(self.kernel).__name__} cannot read. Choose its other columns "
                f"with axes, and multiply by CategoricalKernel(axes="
                f'{self._label(column)}); or use kernel="auto".'
            )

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
            self.builder.slot(prefix + p.name, p.value, UNKNOWN, 0, 1)
            for p in tree.free_parameters(self.kernel)
        ]
        hook = Foreign(copy.deepcopy(self.kernel), self.sees_all)
        return self.node(
            "foreign", slots=slots, columns=self.columns, hook=hook, trait=Trait.OPAQUE
        )
