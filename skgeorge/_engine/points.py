"""Points as the engine reads them, with the columns that users' functions add."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.arrays import Array, require_finite
from .._support.differences import row_jacobian


@dataclass(frozen=True, slots=True)
class Points:
    """Rows as the user gave them, and as a table with one contiguous row a column."""

    X: NDArray[Any]
    table: Array

    @classmethod
    def from_rows(cls, X: NDArray[Any]) -> "Points":
        if has_columns(X):
            return cls(X, np.ascontiguousarray(X.T))
        return cls(X, np.zeros((1, len(X))))

    def __len__(self) -> int:
        return len(self.X)

    def __getitem__(self, rows: Any) -> "Points":
        return Points(self.X[rows], np.ascontiguousarray(self.table[:, rows]))

    def join(self, other: "Points") -> "Points":
        return Points(
            np.concatenate([self.X, other.X]), np.hstack([self.table, other.table])
        )

    def rows(self, columns: tuple[int, ...]) -> Array:
        """Return a copy of some columns, one row a point."""
        return self.table[list(columns)].T


def has_columns(X: NDArray[Any]) -> bool:
    return X.ndim == 2 and X.dtype == np.float64


@dataclass(frozen=True)
class Feature:
    """A user's function of some columns, whose results become further columns."""

    name: str
    function: Callable[[Array], Any]
    columns: tuple[int, ...]

    def __call__(self, rows: Array) -> Array:
        values = np.asarray(self.function(rows), dtype=float)
        if (
            values.ndim not in (1, 2)
            or len(values) != len(rows)
            or 0 in values.shape[1:]
        ):
            raise ValueError(
                f"{self.name} returned the shape {values.shape} for points of the "
                f"shape {rows.shape}. It must return one value, or one row, for "
                "each point."
            )
        return values[:, None] if values.ndim == 1 else values

    def extend(self, points: Points) -> Points:
        values = self(points.rows(self.columns))
        require_finite(values, f"The result of {self.name}")
        table = np.ascontiguousarray(np.vstack([points.table, values.T]))
        return Points(points.X, table)

    def pull_back(self, points: Points, gradients: Array) -> Array:
        """Turn derivatives by this feature's columns, the last, into its inputs'."""
        jacobian = row_jacobian(self, points.rows(self.columns))
        first = gradients.shape[-1] - jacobian.shape[1]
        chained = np.einsum("i...k,ikj->i...j", gradients[..., first:], jacobian)
        gradients[..., list(self.columns)] += chained
        return gradients[..., :first]


@dataclass(frozen=True)
class LevelNumbers:
    """A feature that gives each label of a column its place among `categories`."""

    columns: tuple[int]
    place: str  # the column's name, for a message
    categories: list[Any]
    codes: Array  # what the column holds for each category
    levels: Sequence[Any] | None  # what each code stands for, unless it is a number

    def __call__(self, rows: Array) -> Array:
        order, given = self.codes.argsort(), rows[:, 0]
        found = order[self.codes[order].searchsorted(given).clip(max=len(order) - 1)]
        if (unknown := given[self.codes[found] != given]).size:
            code = unknown[0].item()
            self.refuse(code if self.levels is None else self.levels[int(code)])
        return found[:, None].astype(float)

    def refuse(self, level: Any) -> None:
        raise ValueError(
            f"{self.place} holds the level {level!r}, which is not among the "
            f"categories of CoregionKernel, {self.categories}. List every level there."
        )

    def extend(self, points: Points) -> Points:
        numbers = self(points.rows(self.columns))
        return Points(points.X, np.vstack([points.table, numbers.T]))

    def pull_back(self, points: Points, gradients: Array) -> Array:
        return gradients[..., :-1]
