"""The parameters of a whole kernel tree, in which our kernels mix with any others."""

import copy
import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.gaussian_process import kernels as sk

from .._support.arrays import Array
from . import ties
from .parameters import (
    NamedParameters,
    Parameter,
    changed_names,
    check_logarithm,
    is_fixed,
)

MAX_DEPTH = 256  # well inside Python's default recursion limit
_IMMUTABLE = {type(None), bool, int, float, str}

# Exact types, because a subclass may mean something else. The order is theta's.
SKLEARN_OPERANDS = {
    sk.Sum: ("k1", "k2"),
    sk.Product: ("k1", "k2"),
    sk.Exponentiation: ("kernel",),
}
SKLEARN_ARGUMENTS = {
    sk.ConstantKernel: ("constant_value",),
    sk.WhiteKernel: ("noise_level",),
    sk.RBF: ("length_scale",),
    sk.Matern: ("length_scale",),
    sk.RationalQuadratic: ("alpha", "length_scale"),
    sk.ExpSineSquared: ("length_scale", "periodicity"),
    sk.DotProduct: ("sigma_0",),
}


def is_ours(kernel: Any) -> bool:
    return NamedParameters in type(kernel).__mro__  # much quicker than isinstance


def holds_ours(kernel: Any) -> bool:
    return bool(nodes(kernel, ours=True))


def operand_names(kernel: Any) -> tuple[str, ...]:
    return operands_of(kernel.__class__) or ()


@functools.lru_cache(maxsize=256)
def operands_of(kind: Any) -> tuple[str, ...] | None:
    """Return the names of a class's operands, or None if it is no kernel."""
    if NamedParameters in kind.__mro__:
        return getattr(kind, "_operands", None)
    return SKLEARN_OPERANDS.get(kind, ()) if issubclass(kind, sk.Kernel) else None


def nodes(kernel: Any, ours: bool = False) -> list[Any]:
    """Return the kernels in a tree, from the root down. It is quicker than `walk`."""
    found, depth, level_end = [kernel], 0, 1
    for place, node in enumerate(found):
        if place == level_end:
            depth, level_end = depth + 1, len(found)
        names = operands_of(node.__class__)
        if names is None or depth > MAX_DEPTH:
            walk(kernel)  # which knows the paths, and so can say what is wrong
        for name in names or ():
            found.append(getattr(node, name))
    return list(filter(is_ours, found)) if ours else found


def walk(kernel: Any) -> list[tuple[tuple[str, ...], Any]]:
    """Return each kernel in a tree with its path, operands before their reader."""
    found = []
    waiting: list[tuple[tuple[str, ...], Any]] = [((), kernel)]
    while waiting:
        path, node = waiting.pop()
        if (names := operands_of(node.__class__)) is None:
            raise TypeError(f"{'__'.join(path)} must be a kernel, not {node!r}.")
        if len(path) > MAX_DEPTH:
            raise ValueError(
                f"The kernel is nested deeper than the limit of {MAX_DEPTH} levels. "
                "Add the terms in groups, as in sum(terms[:200]) + sum(terms[200:])."
            )
        found.append((path, node))
        for name in names:
            waiting.append((path + (name,), getattr(node, name)))  # noqa: RUF005
    return found[::-1]


def flatten(kernel: Any) -> list[tuple[Any, Any]]:
    """Return a tree as a list, which can be copied or pickled without recursion.

    The root and the operators are (class, attributes); the others (None, kernel).
    """
    flat: list[tuple[Any, Any]] = []
    for _, node in walk(kernel):
        if (names := operand_names(node)) or node is kernel:
            own = {k: v for k, v in vars(node).items() if k not in names}
            flat.append((type(node), own))
        else:
            flat.append((None, node))
    return flat


def rebuild(flat: Iterable[tuple[Any, Any]]) -> Any:
    built: list[Any] = []
    for kind, node in flat:
        if kind is not None:
            attributes, node = node, kind.__new__(kind)
            vars(node).update(attributes)
            for name in reversed(operand_names(node)):
                setattr(node, name, built.pop())
        built.append(node)
    return built.pop()


def duplicate(kernel: Any) -> Any:
    """Return a deep copy in which no kernel stands in two places."""
    if not (is_ours(kernel) or operand_names(kernel)):
        return clone(kernel)
    return rebuild(itertools.starmap(_copied, flatten(kernel)))


def _copied(kind: Any, node: Any) -> tuple[Any, Any]:
    """Copy an entry of `flatten`. Only others' classes need the whole protocol."""
    if kind is None and type(node).__module__.startswith("skgeorge."):
        kind, node = type(node), vars(node)
    if kind is None:
        return None, copy.deepcopy(node)
    memo: dict[int, Any] = {}
    return kind, {
        name: x if type(x) in _IMMUTABLE else copy.deepcopy(x, memo)
        for name, x in node.items()
    }


def parameters_of(kernel: Any, tied: bool = True) -> list[Parameter]:
    """Return all the parameters of a tree. Those not frozen make up its theta.

    Those that follow another in a tie are left out, unless `tied` is False.
    """
    parameters, frozen, tying = [], set(), []
    for path, node in walk(kernel):
        prefix = ":".join((*path, ""))
        if is_ours(node) and len(node.frozen):
            frozen |= {prefix + name for name in node.frozen}
        if tied and getattr(node, "_has_ties", False):
            tying.append((f"{prefix}kernel:", node.ties))
        for parameter in _own_parameters(node):
            parameter.name = prefix + parameter.name
            parameter.path, parameter.owner = path, node
            parameters.append(parameter)
    for parameter in parameters:
        parameter.frozen = parameter.fixed or parameter.name in frozen
    for prefix, lists in tying:
        parameters = ties.tie(parameters, prefix, lists)
    return parameters


def free_parameters(kernel: Any) -> list[Parameter]:
    return [parameter for parameter in parameters_of(kernel) if not parameter.frozen]


def _own_parameters(node: Any) -> list[Parameter]:
    if is_ours(node):
        return node._own_parameters()
    if type(node) in SKLEARN_OPERANDS:
        return []
    if type(node) in SKLEARN_ARGUMENTS:
        arguments = SKLEARN_ARGUMENTS[type(node)]
        return [p for argument in arguments for p in _sklearn_entries(node, argument)]
    # Of any other kernel we know only the free entries, and those through theta.
    theta = node.theta
    arguments = tuple(
        each.name
        for each in node.hyperparameters
        for _ in range(0 if each.fixed else each.n_elements)
    )
    if len(arguments) != len(theta):
        arguments = ("theta",) * len(theta)
    names = [
        name
        for argument, entries in itertools.groupby(arguments)
        for name in entry_names(f"log_{argument}", len(list(entries)))
    ]
    return [
        Parameter(name, float(value), argument, True, float(low), float(high))
        for name, value, argument, (low, high) in zip(
            names, theta, arguments, node.bounds
        )
    ]


def entry_names(name: str, size: int) -> list[str]:
    return [name] if size == 1 else [f"{name}_{i}" for i in range(size)]


def _sklearn_entries(node: Any, argument: str) -> list[Parameter]:
    bounds = getattr(node, f"{argument}_bounds")
    fixed = is_fixed(bounds)
    with np.errstate(divide="ignore", invalid="ignore"):
        values = np.log(np.ravel(getattr(node, argument)).astype(float)).tolist()
        limits = np.log((1e-5, 1e5) if fixed else bounds).reshape(-1, 2).tolist()
    if len(limits) not in (1, len(values)):
        raise ValueError(
            f"{argument}_bounds must be one pair, or one for each element."
        )
    names = entry_names(f"log_{argument}", len(values))
    return [
        Parameter(name, values[i], argument, True, low, high, fixed, place=i)
        for (i, name), (low, high) in zip(enumerate(names), itertools.cycle(limits))
    ]


def assign(parameters: Sequence[Parameter], values: Array) -> None:
    """Give new values to some of a tree's parameters."""
    pairs = ties.with_followers(list(zip(parameters, values.tolist())))
    for parameter, value in pairs:  # first, so that a refusal changes nothing
        check_logarithm(parameter.name, value)
    for (path, _), group in itertools.groupby(
        pairs, lambda p: (p[0].path, p[0].argument)
    ):
        entries = list(group)
        node, argument = entries[0][0].owner, entries[0][0].argument
        if is_ours(node):
            node._assign_own(argument, entries)
            continue
        start = len(":".join((*path, "")))
        changes = {parameter.name[start:]: value for parameter, value in entries}
        if type(node) in SKLEARN_ARGUMENTS:
            old = np.ravel(getattr(node, argument))
            new = [
                math.exp(changes[name]) if name in changes else float(value)
                for name, value in zip(entry_names(f"log_{argument}", len(old)), old)
            ]
            setattr(node, argument, np.array(new) if len(new) > 1 else np.float64(*new))
        else:
            own = _own_parameters(node)
            node.theta = np.array([changes.get(p.name, p.value) for p in own])


def set_frozen(kernel: Any, names: Sequence[str], frozen: bool) -> None:
    """Freeze or thaw by name. The nearest of our kernels keeps a frozen one's name."""
    parameters, chosen = parameters_of(kernel, tied=False), set(names)
    leaders = (p for p in parameters_of(kernel) if p.name in names)
    chosen |= {follower.name for p in leaders for follower, _ in p.followers}
    released = {p.key: p for p in parameters if p.name in chosen and p.fixed}
    for parameter in parameters:
        keepers = _keepers(kernel, parameter)
        if parameter.name in chosen and not frozen:
            for keeper, name in keepers:
                keeper.frozen = changed_names(keeper.frozen, [name], False)
        elif parameter.name in chosen or (
            not frozen and parameter.fixed and parameter.key in released
        ):
            keeper, name = keepers[-1]
            keeper.frozen = changed_names(keeper.frozen, [name], True)
    for parameter in () if frozen else released.values():
        if is_ours(parameter.owner):
            parameter.owner._release(parameter.argument)
        else:
            setattr(parameter.owner, f"{parameter.argument}_bounds", (1e-5, 1e5))


def _keepers(kernel: Any, parameter: Parameter) -> list[tuple[Any, str]]:
    """Return our kernels on the way to a parameter, each with its name for it."""
    way = itertools.accumulate(parameter.path, getattr, initial=kernel)
    return [
        (node, parameter.name.split(":", depth)[-1])
        for depth, node in enumerate(way)
        if is_ours(node)
    ]


def needs_vectors(kernel: Any) -> bool:
    """Whether the points must be rows of numbers, and not strings or other objects."""
    for node in nodes(kernel):
        if is_ours(node):
            if node._reads_columns or node.axes is not None or node.ndim is not None:
                return True
        elif not operand_names(node) and node.requires_vector_input:
            return True
    return False


def check_starts(parameters: Iterable[Parameter]) -> None:
    """Refuse a start outside its bounds; scikit-learn's own kernels get clipped."""
    for parameter in parameters:
        if is_ours(parameter.owner):
            parameter.check_start()


def label_kernels(kernel: Any) -> list[Any]:
    """Return the kernels of a tree that may read categories."""
    return [node for node in nodes(kernel, ours=True) if node._reads_labels]


def listed_levels(kernel: Any) -> list[list[Any]]:
    """Return the categories of each kernel of a tree that lists them."""
    return [x._levels() for x in label_kernels(kernel) if hasattr(x, "categories")]
