"""Evenly spaced points along some columns of the data."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from .._estimator.validation import check_count
from .._support.arrays import Array, as_numbers, as_setting, is_whole
from .._support.frames import DATES, DURATIONS, Schema, as_days, read_columns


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


class Table(NamedTuple):
    """Rows as numbers, and what their columns stand for."""

    rows: Array
    schema: Schema
    labels: Collection[int] = ()  # columns of numbers that a kernel reads as labels

    @classmethod
    def of(cls, X: Any, like: Schema | None = None, labels: Any = ()) -> "Table":
        """Read X as it comes, or `like` the rows of a fit."""
        if not (columns := read_columns(X, always=like is not None)):
            rows = as_numbers(X, "X")
            return cls(
                rows, Schema.of_numbers(rows.shape[-1] if rows.ndim else 0), labels
            )
        if like is None or len(like.kinds) != len(columns):
            like = Schema.of(columns)
        schema = like.including(columns)
        return cls(schema.encode(columns, X), schema, labels)

    def is_discrete(self, column: int) -> bool:
        return column in self.schema.levels or column in self.labels

    def named(self, names: list[str], column: int) -> str:
        return names[column] + " (days)" * (self.schema.kinds[column] == DURATIONS)

    def axis(self, column: int) -> Any:
        """Return None, "dates", or each level's name by its place."""
        if self.is_discrete(column):
            levels = self.schema.levels.get(column)
            places = np.unique(self.rows[:, column])
            return {
                x: str(levels[int(x)]) if levels else f"{x:g}" for x in places.tolist()
            }
        return DATES if self.schema.kinds[column] == DATES else None

    def ticks(self, columns: list[int], limits: Any, count: Any) -> list[Array]:
        """Return `count` points for each column, within any limits, or its levels."""
        count, values = check_count(count, "grid_resolution", 2), self.rows[:, columns]
        if limits is None:
            low, high = values.min(axis=0), values.max(axis=0)
            room = np.where(high > low, 0, np.maximum(abs(low), 1) / 2)
            ends = np.column_stack([low - room, high + room])
        else:
            parse = any(self.schema.kinds[j] == DATES for j in columns)
            ends = np.atleast_2d(as_setting(as_days(limits, "limits", parse), "limits"))
            if ends.shape != (len(columns), 2) or (ends[:, 0] >= ends[:, 1]).any():
                raise ValueError(
                    "limits must be a rising (low, high) pair for each plotted column "
                    f"({len(columns)}), not {limits!r}."
                )
        return [
            np.unique(own) if self.is_discrete(j) else np.linspace(a, b, count)
            for j, own, (a, b) in zip(columns, values.T, ends)
        ]

    def rows_on(self, grid: list[Array], columns: list[int]) -> Array:
        """Return the grid's points in `meshgrid` order.

        Other columns are at their medians, or at their most common levels.
        """
        mesh = np.column_stack([part.ravel() for part in np.meshgrid(*grid)])
        rows = np.tile(np.median(self.rows, axis=0), (len(mesh), 1))
        for j in filter(self.is_discrete, range(rows.shape[1])):
            levels, counts = np.unique(self.rows[:, j], return_counts=True)
            rows[:, j] = levels[counts.argmax()]
        rows[:, columns] = mesh
        return rows
