"""Algebra on matrices too small for a call to BLAS to pay, stored row by row."""

from libc.string cimport memcpy

from ..._support.processor cimport LANES, Lanes, load
from ..._engine.tile cimport Row


cdef inline void put(Py_ssize_t n, double a, const double* x, Row out) noexcept nogil:
    for j in range(n):
        out[j] = a * x[j]


cdef inline void add(Py_ssize_t n, double a, const double* x, Row out) noexcept nogil:
    for j in range(n):
        out[j] += a * x[j]


cdef inline double inner(Py_ssize_t n, const double* x, const double* y) noexcept nogil:
    cdef double total = x[0] * y[0]
    for j in range(1, n):
        total += x[j] * y[j]
    return total


ctypedef struct Terms:
    # The sum over i < n of weights[i * step] times the row at rows + i * stride.
    Py_ssize_t n
    const double* weights
    Py_ssize_t step
    const double* rows
    Py_ssize_t stride


cdef inline void combine(Terms terms, Py_ssize_t width, Row out) noexcept nogil:
    """Add up rows, a register's width at a time."""
    cdef Py_ssize_t whole = width - width % LANES, i, j, part
    cdef Lanes lanes
    cdef const double* w = terms.weights
    for part in range(width // LANES):
        x = terms.rows + part * LANES
        lanes = w[0] * load(x)
        for i in range(1, terms.n):
            lanes += w[i * terms.step] * load(x + i * terms.stride)
        memcpy(out + part * LANES, &lanes, sizeof(lanes))
    for j in range(whole, width):
        x = terms.rows + j
        last, w = x + (terms.n - 1) * terms.stride, terms.weights
        total = w[0] * x[0]
        while x != last:  # GCC would vectorise a counted loop, at a loss
            x, w = x + terms.stride, w + terms.step
            total += w[0] * x[0]
        out[j] = total


cdef inline void transpose(Py_ssize_t d, double* X) noexcept nogil:
    for i in range(d):
        for j in range(i):
            X[i * d + j], X[j * d + i] = X[j * d + i], X[i * d + j]


cdef inline void mirror(Py_ssize_t d, double* X) noexcept nogil:
    for i in range(d):
        for j in range(i):
            X[j * d + i] = X[i * d + j]
