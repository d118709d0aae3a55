"""Rows that the kernel cannot tell apart are readings at one site."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._engine.points import Points
from ..._engine.program import Program
from ..._support.arrays import Array
from .search import Indices


@dataclass(eq=False)
class Sites:
    """The distinct ones among some rows, found on first use."""

    program: Program
    rows: Points
    merged: bool  # if not, each row is a site

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("program", "rows", "merged")}

    @cached_property
    def labels(self) -> Indices | None:
        """Each row's site, or None if no two share one."""
        table = self.rows.table[self.program.code.columns_read() or [0]]
        if not (self.merged and _may_repeat(table)):
            return None
        order = np.lexsort(table)
        table = table[:, order]
        fresh = np.r_[True, (table[:, 1:] != table[:, :-1]).any(axis=0)]
        labels = np.empty_like(order)
        labels[order] = fresh.cumsum() - 1
        return None if fresh.all() else labels

    @cached_property
    def points(self) -> Points:
        if self.labels is None:
            return self.rows
        return self.rows[np.unique(self.labels, return_index=True)[1]]


def _may_repeat(table: Array) -> bool:
    """Sort one blend of the columns, which is far quicker than sorting the rows."""
    blend = np.zeros(table.shape[1])
    for column, weight in zip(table, np.random.default_rng(0).random(len(table))):
        blend += column * (weight / len(table))
    blend.sort()
    return bool((blend[1:] == blend[:-1]).any())
