"""Prepare a direct call of a kernel, and remember the programs of recent calls.

On a few points, compiling costs more than computing. Kernels keep no derived state, so
a program is filed under a copy of all that it was made from, and any edit misses it.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from .._support import frames
from .._support.arrays import as_rows, column_names
from . import axes, tree
from .compile import compile_kernel
from .points import Points, has_columns
from .program import Program
from .scikit_learn import EMITTERS

_MOST_PROGRAMS = 64
_MOST_NODES = 1024  # it also ends the walk of a kernel that holds itself
_PLAIN = frozenset({type(None), bool, int, float, str, range, np.float64, np.int64})

# Threads may share it: each use is one operation of the dict, and programs are frozen.
# None marks a kernel that was seen once, as each is that a search tries.
_programs: dict[tuple, Program | None] = {}


def prepare(kernel: Any, X: Any, Y: Any) -> tuple[Program, Points, Points | None]:
    """Return a kernel's program, and what a user gave as its left and right points."""
    vectors = (_is_numeric(X) and (Y is None or _is_numeric(Y))) or (
        kernel.requires_vector_input
    )
    if vectors and not _is_numeric(X) and (found := _with_labels(kernel, X, Y)):
        return found
    rows, labels = as_rows(X, "X", vectors), _labels(X)
    program, left = _compiled(kernel, rows, labels)
    if Y is None:
        return program, left, None
    order = axes.matching_order(kernel, labels, _labels(Y))
    rows = as_rows(Y, "Y", vectors)
    return program, left, program.points(rows if order is None else rows[:, order])


def _with_labels(
    kernel: Any, X: Any, Y: Any
) -> tuple[Program, Points, Points | None] | None:
    """Do the same for tables with dates or categories, which both must have alike."""
    if not (columns := frames.read_columns(X)):
        return None
    names, reads_labels = _labels(X), bool(tree.label_kernels(kernel))
    schema = frames.Schema.of(columns, labels=reads_labels)
    if set(schema.kinds) == {frames.NUMBERS}:
        return None
    others = []
    if Y is not None:
        others = frames.read_columns(Y, always=True) or []
        if len(others) != len(columns):
            raise ValueError(f"X has {len(columns)} columns. Give Y the same ones.")
        order = axes.matching_order(kernel, names, _labels(Y)) or range(len(columns))
        others = [others[j] for j in order]
        schema = schema.including(others)
    rows = schema.encode(columns, X)
    program, left = compile_kernel(kernel, rows, True, names, levels=schema.levels)
    return program, left, program.points(schema.encode(others, Y)) if others else None


def _compiled(kernel: Any, rows: Any, labels: Any) -> tuple[Program, Points]:
    try:
        columns = rows.shape[1:], has_columns(rows), labels and _frozen(labels)
        key = _snapshot(kernel), columns
    except _Opaque:
        return compile_kernel(kernel, rows, True, labels)
    if program := _programs.get(key):
        return program, program.points(rows)
    if repeated := key in _programs:
        # Nobody can edit a copy between its snapshot and its program.
        kernel = tree.duplicate(kernel)
        key = _snapshot(kernel), columns
    program, points = compile_kernel(kernel, rows, True, labels)
    if len(_programs) >= _MOST_PROGRAMS:
        _programs.clear()
    _programs[key] = program if repeated else None
    return program, points


def _is_numeric(data: Any) -> bool:
    return type(data) is np.ndarray and data.dtype.kind == "f"


def _labels(data: Any) -> list[Any] | None:
    return None if type(data) is np.ndarray else column_names(data)


class _Opaque(Exception):
    """A user's class or function may depend on anything, and is not ours to keep."""


def _snapshot(kernel: Any) -> tuple:
    """Return a value that is equal only for trees of equal classes and arguments."""
    found: list[Any] = []
    nodes = [kernel]
    for node in nodes:
        if (operands := _built_in_operands(node.__class__)) is None:
            raise _Opaque
        attributes = vars(node)
        if operands:
            attributes = attributes.copy()
            for name in operands:
                nodes.append(attributes.pop(name, None))
            if len(nodes) > _MOST_NODES:
                raise _Opaque
        found += type(node), tuple(attributes), _frozen_all(attributes.values())
    return tuple(found)


@lru_cache(maxsize=64)
def _built_in_operands(kind: Any) -> tuple[str, ...] | None:
    known = kind in EMITTERS or kind.__module__.startswith("skgeorge.")
    return tree.operands_of(kind) if known else None


def _frozen_all(values: Any) -> tuple:
    # With the types, because 1, 1.0 and True are equal, and only one of them an axis.
    frozen = [x if x is None or type(x) in _PLAIN else _frozen(x) for x in values]
    return (*frozen, *map(type, values))


def _frozen(value: Any) -> Any:
    kind = type(value)
    if kind is tuple or kind is list:
        return _frozen_all(value) if value else ()
    if kind in _PLAIN:
        return value
    if kind is np.ndarray or isinstance(value, np.generic):
        if value.dtype.kind in "biufU":
            return value.dtype, value.shape, value.tobytes()
    elif kind is dict:
        return _frozen_all(value), _frozen_all(value.values())
    elif (kind.__module__, kind.__name__) == ("skgeorge.metrics", "Metric"):
        return _frozen(vars(value))
    raise _Opaque
