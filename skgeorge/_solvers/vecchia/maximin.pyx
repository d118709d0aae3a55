"""Order points so that each is the farthest from all those before it."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY

import numpy as np

cdef enum:
    LEAF = 16  # points
    STEPS_PER_CHECK = 1024


cdef class Tree:
    """Boxes round the points, their halves, and so on; node k holds 2k and 2k + 1.

    Each node knows its point with the widest gap to the points taken so far.
    """

    cdef const double[:, ::1] places
    cdef double[:, ::1] low, high
    cdef double[::1] gaps  # squared, for each point; -1 once it is taken
    cdef double margin
    cdef double[::1] widest
    cdef Py_ssize_t[::1] farthest

    def __cinit__(self, const double[:, ::1] places not None, double slack):
        self.margin = (1 + slack) * (1 + slack)
        n, d = places.shape[0], places.shape[1]
        size = 4 * (n // LEAF + 1)
        self.places, self.gaps = places, np.full(n, INFINITY)
        self.low = np.full((size, d), INFINITY)
        self.high = np.full((size, d), -INFINITY)
        self.widest, self.farthest = np.full(size, INFINITY), np.zeros(size, np.intp)
        self.enclose(1, 0, n)

    cdef void enclose(
        self, Py_ssize_t node, Py_ssize_t start, Py_ssize_t stop
    ) noexcept nogil:
        for i in range(start, stop):
            for c in range(self.places.shape[1]):
                self.low[node, c] = min(self.low[node, c], self.places[i, c])
                self.high[node, c] = max(self.high[node, c], self.places[i, c])
        if stop - start > LEAF:
            self.enclose(2 * node, start, (start + stop) // 2)
            self.enclose(2 * node + 1, (start + stop) // 2, stop)

    cdef void take(
        self, Py_ssize_t point, Py_ssize_t node, Py_ssize_t start, Py_ssize_t stop
    ) noexcept nogil:
        """Narrow the gaps in a node, now that this point is taken."""
        cdef Py_ssize_t best = start, d = self.places.shape[1]
        cdef double distance = 0
        x = &self.places[point, 0]
        if not start <= point < stop:
            for c in range(d):
                step = x[c] - min(max(x[c], self.low[node, c]), self.high[node, c])
                distance += step * step
            if self.margin * distance >= self.widest[node]:
                return
        if stop - start > LEAF:
            self.take(point, 2 * node, start, (start + stop) // 2)
            self.take(point, 2 * node + 1, (start + stop) // 2, stop)
            best = 2 * node + (self.widest[2 * node + 1] > self.widest[2 * node])
            self.widest[node] = self.widest[best]
            self.farthest[node] = self.farthest[best]
            return
        for i in range(start, stop):
            distance = 0
            for c in range(d):
                step = x[c] - self.places[i, c]
                distance += step * step
            self.gaps[i] = -1 if i == point else min(self.gaps[i], distance)
            best = i if self.gaps[i] > self.gaps[best] else best
        self.widest[node], self.farthest[node] = self.gaps[best], best


def maximin_order(
    const double[:, ::1] places not None, Py_ssize_t first, double slack
):
    """Return the order that begins with `first`.

    Gaps may be taken for up to 1 + slack times what they are.
    It is quick if the rows come as a balanced KD-tree holds them.
    """
    cdef Py_ssize_t n = places.shape[0], point = first
    if not (0 <= first < n and places.shape[1] and np.isfinite(places).all()):
        raise ValueError("The order needs finite points, and the first among them.")
    cdef Tree tree = Tree(places, slack)
    cdef Py_ssize_t[::1] order = np.empty(n, np.intp)
    with nogil:
        for step in range(n):
            order[step] = point
            tree.take(point, 1, 0, n)
            point = tree.farthest[1]
            if step % STEPS_PER_CHECK == 0:
                with gil:
                    PyErr_CheckSignals()
    return np.asarray(order)
