"""Which sites each site, and each point asked about, is conditioned on."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..._engine.points import Points
from ..._engine.program import Program
from ..._support.arrays import Array
from ..._support.memory import require_room
from ..options import Options
from .blocks import FEWER_NEIGHBORS
from .search import Indices, Links, Ordering, break_ties, build_tree, nearest
from .sites import Sites
from .space import Space, find_space

_MOST_EXTRA = 240  # neighbours that a check adds


@dataclass(eq=False)
class Graph:
    """The order and the neighbours under a program's metric, found on first use."""

    program: Program
    sites: Sites
    options: Options

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("program", "sites", "options")}

    @cached_property
    def space(self) -> Space:
        return find_space(self.program, self.sites.points).rounded()

    @cached_property
    def ordering(self) -> Ordering:
        return Ordering(self.untied(self.space, self.sites.points))

    @cached_property
    def links(self) -> Links:
        self.check_room()
        return self.ordering.link(self.options.n_neighbors)

    def check_room(self) -> None:
        n, k = len(self.sites.points), self.options.n_neighbors
        require_room(n, 3 * k, "The Vecchia solver", FEWER_NEIGHBORS)

    def untied(self, space: Space, points: Points) -> Array:
        return break_ties(
            space.locate(points), np.random.default_rng(self.options.seed)
        )

    @property
    def n_predictors(self) -> int:
        # A prediction is made once, so it can afford more neighbours than a fit.
        return min(2 * self.options.n_neighbors, len(self.sites.points))

    @property
    def n_finer(self) -> int:
        """The neighbours of a check: up to twice the most that a prediction has."""
        usual = 2 * self.n_predictors
        return usual + min(usual, _MOST_EXTRA)

    def predictors(
        self, query: Points, skipped: int = 0
    ) -> Iterator[tuple[Indices, Indices]]:
        """Yield groups of the query's rows, each with their neighbours.

        Where the nearest sites lie to one side or all about as far, as in a gap, beside
        a line or in many columns, they do not screen off the others. There a point gets
        as many again, from all around. The `skipped` nearest are left out.
        """
        spare = len(self.sites.points) - skipped
        count = min(self.n_predictors, spare)
        if self.options.revision == 1:
            space, tree = self._first_revision
            found = nearest(tree, space.locate(query), count + skipped)
            yield np.arange(len(query)), found[:, skipped:]
            return
        places = self.space.locate(query)
        found, squares = self.ordering.surround(places, count + skipped, 0)
        # Among even sites in a plane, the ratio of these two is about count / 3.
        third, last = squares[:, skipped + min(2, count - 1)], squares[:, -1]
        centres = self.ordering.centres(found[:, skipped:])
        lopsided = np.square(centres - places).sum(axis=1) > last / 10
        exposed = lopsided | (last / (1 + count / 8) <= third)
        if (rows := np.flatnonzero(~exposed)).size:
            yield rows, found[rows, skipped:]
        if (rows := np.flatnonzero(exposed)).size:
            wide = min(count, spare - count)
            found = self.ordering.surround(places[rows], count + skipped, wide)[0]
            yield rows, found[:, skipped:]

    def surroundings(self, query: Points, skipped: int) -> Indices:
        """Return a check's neighbours, half of them near and half far."""
        spare = len(self.sites.points) - skipped
        count = self.n_finer // 2
        near = min(count, spare)
        places, wide = self.space.locate(query), min(count, spare - near)
        return self.ordering.surround(places, near + skipped, wide)[0][:, skipped:]

    @cached_property
    def _first_revision(self) -> tuple[Space, KDTree]:
        space = find_space(self.program, self.sites.points)
        return space, build_tree(self.untied(space, self.sites.points))
