"""Which rows each row is conditioned on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._engine.points import Points
from ..._engine.program import Program
from ..._support.memory import require_room
from ..options import Options
from .search import Indices, break_ties, coarse_to_fine, find_predecessors
from .space import Space, find_space

FEWER_NEIGHBORS = "Lower n_neighbors."


class Links(NamedTuple):
    head: Indices  # the first rows of the order, which are treated exactly
    sets: Indices  # for each other row, its neighbours and then itself


@dataclass
class Graph:
    """The order and the neighbours under a program's metric, found on first use.

    With `n_rows`, only about so many rows are linked, to neighbours among all.
    """

    program: Program
    points: Points
    options: Options
    n_rows: int | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k != "links"}

    @cached_property
    def space(self) -> Space:
        return find_space(self.program, self.points).rounded()

    @cached_property
    def links(self) -> Links:
        n, m = len(self.points), self.options.n_neighbors
        if m >= n:
            return Links(np.arange(n), np.empty((0, n + 1), np.intp))
        require_room(n, 3 * m, "The Vecchia solver", FEWER_NEIGHBORS)
        rng = np.random.default_rng(self.options.seed)
        places = break_ties(self.space.locate(self.points), rng)
        order, tour = coarse_to_fine(places)
        # Along the tour, one row's neighbours are still in the cache for the next.
        ranks = tour[tour >= m]
        if self.n_rows is not None:
            # The coarse rows tell of the amplitude, the fine ones of the noise.
            half = self.n_rows // 2
            ranks = ranks[(ranks < half) | (ranks % (n // half) == 0)]
        sets = np.empty((len(ranks), m + 1), np.intp)
        find_predecessors(places[order], ranks, sets[:, :m])
        sets[:, m] = ranks
        return Links(order[:m], order[sets])
