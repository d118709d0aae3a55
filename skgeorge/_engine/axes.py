"""The columns that a kernel's `axes` choose, by number or by name."""

import copy
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from .._support.arrays import is_whole
from . import tree

Axes: TypeAlias = int | str | Sequence[int | str] | None


def _listed(axes: Any) -> list[Any]:
    if isinstance(axes, str | bytes | int) or not np.iterable(axes):
        return [axes]
    return axes.to_pylist() if hasattr(axes, "to_pylist") else list(axes)


def check_axes(axes: Any, ndim: Any) -> tuple[Any, ...] | None:
    """Return the numbers or names that `axes` and `ndim` choose, or None for all."""
    if ndim is not None and not (is_whole(ndim) and ndim > 0):
        raise ValueError(f"ndim must be None or a positive integer, not {ndim!r}.")
    if axes is None:
        return None if ndim is None else tuple(range(ndim))
    chosen = _listed(axes)
    numbers = [axis for axis in chosen if not isinstance(axis, str)]
    if not chosen or not all(map(is_whole, numbers)):
        raise ValueError(
            f"axes must be a column number or name, or a list of them, not {axes!r}."
        )
    if len(set(chosen)) < len(chosen):
        raise ValueError(f"axes={axes!r} has a repeated axis. Name each column once.")
    if any(axis < 0 or (ndim is not None and axis >= ndim) for axis in numbers):
        last = "the last column" if ndim is None else f"ndim - 1 = {ndim - 1}"
        raise ValueError(f"axes={axes!r} is out of range. Count from 0 to {last}.")
    return tuple(str(axis) if isinstance(axis, str) else int(axis) for axis in chosen)


def names_in(kernel: Any) -> list[str]:
    """Return the names of columns that a kernel tree holds, each once."""
    chosen = (node._axes_and_ndim()[0] for node in tree.nodes(kernel, ours=True))
    found = (axis for axes in chosen if axes is not None for axis in _listed(axes))
    return list(dict.fromkeys(str(axis) for axis in found if isinstance(axis, str)))


def require_frame(used: list[str], labels: Any, argument: str = "X") -> None:
    if labels is None:
        raise ValueError(
            f"The kernel's axes hold the column names {used}, and names need a data "
            f"frame, but {argument} has no column names. Pass a pandas, polars or "
            "pyarrow frame, or give axes as numbers. In a Pipeline, keep the names "
            'with set_output(transform="pandas").'
        )


def numbered(kernel: Any, labels: Sequence[Any] | None) -> Any:
    """Return a kernel that does on arrays what this one does on such a frame."""
    if not (used := names_in(kernel)):
        return kernel
    require_frame(used, labels)
    assert labels is not None
    kernel = tree.rebuild((kind, copy.copy(x)) for kind, x in tree.flatten(kernel))
    waiting = [(kernel, [str(x) if isinstance(x, str) else x for x in labels])]
    while waiting:
        node, seen = waiting.pop()
        if tree.is_ours(node):
            chosen = seen
            if axes := check_axes(*node._axes_and_ndim()):
                places = [_place(axis, seen, node) for axis in axes]
                if len(set(places)) < len(places):
                    raise ValueError(
                        f"axes={list(axes)} has a repeated axis among the columns "
                        f"{seen}. Name each column once."
                    )
                if places != list(axes):
                    node._renumber(places)
                chosen = [seen[place] for place in places if place < len(seen)]
            seen = node._operands_see(seen, chosen)
        waiting += [(getattr(node, name), seen) for name in tree.operand_names(node)]
    return kernel


def _place(axis: int | str, seen: list[Any], kernel: Any) -> int:
    if not isinstance(axis, str):
        return axis
    if seen.count(axis) == 1:
        return seen.index(axis)
    fault = f"it sees only the columns {seen}. Choose from those."
    if axis in seen:
        fault = "X has several of that name. Rename them."
    elif not seen:
        fault = "the columns that a warp returns have no names. Give numbers."
    raise ValueError(
        f"axes of {type(kernel).__name__} names the column {axis!r}, but {fault}"
    )


def matching_order(
    kernel: Any, first: list[Any] | None, second: list[Any] | None
) -> list[int] | None:
    """Return where a second frame has each column of the first, if it must be sorted.

    A kernel without names takes columns by their places, as scikit-learn's do.
    """
    if first == second or not (used := names_in(kernel)):
        return None
    require_frame(used, first)
    require_frame(used, second, "the second set of points")
    assert first is not None and second is not None
    places = {label: place for place, label in enumerate(second)}
    if places.keys() != set(first) or not len(first) == len(second) == len(places):
        raise ValueError(
            f"One set of points has the columns {first} and the other has {second}. "
            "Give both the same columns."
        )
    return [places[label] for label in first]
