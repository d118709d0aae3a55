"""Evenly spaced points along some columns of the data."""

from typing import Any

import numpy as np

from .._support.arrays import Array, as_setting, is_whole


def check_count(value: Any, name: str, least: int) -> int:
    if not (is_whole(value) and value >= least):
        raise ValueError(f"{name} must be an integer, {least} or more, not {value!r}.")
    return int(value)


def shown_names(given: Any, width: int) -> list[str]:
    if given is not None:
        return [str(name) for name in given]
    return ["x"] if width == 1 else [f"x{i}" for i in range(width)]


def find_column(feature: Any, names: list[str], argument: str) -> int:
    if isinstance(feature, str) and feature in names:
        return names.index(feature)
    if is_whole(feature) and 0 <= feature < len(names):
        return int(feature)
    raise ValueError(
        f"{argument} names the column {feature!r}. Give a number from 0 to "
        f"{len(names) - 1}, or one of {names}."
    )


def ticks(values: Array, limits: Any, count: Any) -> list[Array]:
    """Return `count` points for each column: between its limits, or over its values."""
    count = check_count(count, "grid_resolution", 2)
    if limits is None:
        low, high = values.min(axis=0), values.max(axis=0)
        room = np.where(high > low, 0, np.maximum(abs(low), 1) / 2)
        ends = np.column_stack([low - room, high + room])
    else:
        ends = np.atleast_2d(as_setting(limits, "limits"))
        if ends.shape != (values.shape[1], 2) or (ends[:, 0] >= ends[:, 1]).any():
            raise ValueError(
                "limits must be a rising (low, high) pair for each plotted column "
                f"({values.shape[1]}), not {limits!r}."
            )
    return [np.linspace(low, high, count) for low, high in ends]


def rows_on(grid: list[Array], columns: list[int], X: Array) -> Array:
    """Return the grid's points in `meshgrid` order, other columns at their medians."""
    mesh = np.column_stack([part.ravel() for part in np.meshgrid(*grid)])
    rows = np.tile(np.median(X, axis=0), (len(mesh), 1))
    rows[:, columns] = mesh
    return rows
