"""Find the nearest points among those that come early enough in an order."""

cimport cython
from libc.math cimport INFINITY

import numpy as np

cdef enum:
    LEAF = 32  # points

ctypedef struct Query:
    const double* place
    Py_ssize_t limit  # on the ranks
    Py_ssize_t first, stop  # the part of `found` to fill; what lies before is taken
    Py_ssize_t* found  # ranks, the nearest first
    double* distances  # squared
    double reach  # no point that is taken lies farther
    double margin


@cython.final
cdef class RankedTree:
    """Boxes round the points, their halves, and so on; node k holds 2k and 2k + 1.

    Each node knows its earliest rank, and a leaf holds its points by rank, so one tree
    serves every limit. It is quick if the rows come as a balanced KD-tree holds them.
    """

    cdef double[:, ::1] places, low, high
    cdef Py_ssize_t[::1] ranks, earliest
    cdef Py_ssize_t n, d

    def __cinit__(self, places, ranks):
        self.places, self.ranks = np.array(places, order="C"), np.array(ranks)
        self.n, self.d = self.places.shape[0], self.places.shape[1]
        if not (self.n == self.ranks.shape[0] > 0 < self.d):
            raise ValueError("The tree needs points, and a rank for each.")
        size = 4 * (self.n // LEAF + 1)
        self.low, self.high = np.empty((size, self.d)), np.empty((size, self.d))
        self.earliest = np.empty(size, np.intp)
        with nogil:
            self.enclose(1, 0, self.n)

    cdef void enclose(
        self, Py_ssize_t node, Py_ssize_t start, Py_ssize_t stop
    ) noexcept nogil:
        cdef Py_ssize_t a = 2 * node, b = 2 * node + 1
        if stop - start > LEAF:
            self.enclose(a, start, (start + stop) // 2)
            self.enclose(b, (start + stop) // 2, stop)
            self.earliest[node] = min(self.earliest[a], self.earliest[b])
            for c in range(self.d):
                self.low[node, c] = min(self.low[a, c], self.low[b, c])
                self.high[node, c] = max(self.high[a, c], self.high[b, c])
            return
        for i in range(start + 1, stop):
            while i > start and self.ranks[i] < self.ranks[i - 1]:
                self.ranks[i], self.ranks[i - 1] = self.ranks[i - 1], self.ranks[i]
                for c in range(self.d):
                    x = self.places[i, c]
                    self.places[i, c] = self.places[i - 1, c]
                    self.places[i - 1, c] = x
                i -= 1
        self.earliest[node] = self.ranks[start]
        for c in range(self.d):
            self.low[node, c] = self.high[node, c] = self.places[start, c]
            for i in range(start, stop):
                self.low[node, c] = min(self.low[node, c], self.places[i, c])
                self.high[node, c] = max(self.high[node, c], self.places[i, c])

    cdef inline double gap(self, const Query* query, Py_ssize_t node) noexcept nogil:
        """Return the squared distance to a box, with the margin."""
        cdef double total = 0
        if self.earliest[node] >= query.limit:
            return INFINITY
        for c in range(self.d):
            x = query.place[c]
            step = x - min(max(x, self.low[node, c]), self.high[node, c])
            total += step * step
        return query.margin * total

    cdef void visit(
        self, Query* query, Py_ssize_t node, Py_ssize_t start, Py_ssize_t stop
    ) noexcept nogil:
        cdef Py_ssize_t middle = (start + stop) // 2
        cdef double distance
        worst = &query.distances[query.stop - 1]
        if stop - start > LEAF:
            left, right = self.gap(query, 2 * node), self.gap(query, 2 * node + 1)
            if left <= right and left < worst[0]:
                self.visit(query, 2 * node, start, middle)
            if right < worst[0]:
                self.visit(query, 2 * node + 1, middle, stop)
            if right < left < worst[0]:
                self.visit(query, 2 * node, start, middle)
            return
        for i in range(start, stop):
            if self.ranks[i] >= query.limit:
                return
            distance, x = 0, &self.places[i, 0]
            for c in range(self.d):
                distance += (query.place[c] - x[c]) * (query.place[c] - x[c])
            if distance < worst[0]:
                admit(query, self.ranks[i], distance)

    def search(
        self,
        const double[:, ::1] places not None,
        const Py_ssize_t[:] limits not None,
        Py_ssize_t[:, ::1] found not None,
        double[:, ::1] distances not None,
        Py_ssize_t first,
        Py_ssize_t stop,
        double slack,
    ):
        """Fill the columns from `first` to `stop` with ranks below each place's limit.

        They are the nearest that the earlier columns lack, to within a factor of
        1 + slack. Where too few exist, the rank is 0 and the distance infinite.
        """
        cdef Query query
        if not (
            places.shape[0] == limits.shape[0] == found.shape[0] == distances.shape[0]
            and 0 <= first < stop <= found.shape[1] == distances.shape[1]
            and places.shape[1] == self.d
        ):
            raise ValueError("The arrays given to the tree do not fit together.")
        query.first, query.stop, query.margin = first, stop, (1 + slack) * (1 + slack)
        with nogil:
            for row in range(places.shape[0]):
                query.place, query.limit, query.reach = &places[row, 0], limits[row], -1
                query.found, query.distances = &found[row, 0], &distances[row, 0]
                for k in range(first):
                    query.reach = max(query.reach, query.distances[k])
                for k in range(first, stop):
                    query.found[k], query.distances[k] = 0, INFINITY
                self.visit(&query, 1, 0, self.n)


cdef inline void admit(Query* query, Py_ssize_t rank, double distance) noexcept nogil:
    cdef Py_ssize_t at = query.stop - 1
    if distance <= query.reach:
        for k in range(query.first):
            if query.found[k] == rank:
                return
    while at > query.first and query.distances[at - 1] > distance:
        query.found[at] = query.found[at - 1]
        query.distances[at] = query.distances[at - 1]
        at -= 1
    query.found[at], query.distances[at] = rank, distance
