"""Runs of pairs through a ring of vectors, each of which fills a tile of the kernel."""

from ..._engine.tile cimport TILE, Row
from .lanes cimport LANES, add_product

cdef enum:
    SLOTS = TILE // LANES  # vectors in a tile

ctypedef struct Run:
    # One tile: `count` consecutive places of a ring, from each of two starts.
    Py_ssize_t left, right, count
    bint same  # whether each pair is one observation
    Py_ssize_t i[SLOTS]  # the pairs' rows and columns in the lower triangle
    Py_ssize_t j[SLOTS]


cdef inline void weigh(
    const Run* run, const double* a, const double* b, Row out
) noexcept nogil:
    """Write what a run's entries of a symmetric K count for in a' K b, given rings."""
    left, right = run.left * LANES, run.right * LANES
    cdef double share = 0.5 if left == right else 1
    for k in range(run.count * LANES):
        out[k] = share * (a[left + k] * b[right + k] + a[right + k] * b[left + k])


cdef inline void scatter(
    const Run* run, const double* entries, const double* x, Row out
) noexcept nogil:
    """Add a run's share of K x, given its entries of a symmetric K."""
    for slot in range(run.count):
        i, j = run.i[slot] * LANES, run.j[slot] * LANES
        add_product(LANES, entries + slot * LANES, x + j, out + i)
        if i != j:
            add_product(LANES, entries + slot * LANES, x + i, out + j)
