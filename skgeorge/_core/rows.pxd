"""Algebra on matrices too small for a call to BLAS to pay, stored row by row."""

from .tile cimport Row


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


cdef inline void strip(
    Terms terms, Py_ssize_t start, Py_ssize_t width, Row out
) noexcept nogil:
    cdef double sums[8]
    cdef const double* x = terms.rows + start
    cdef const double* last = x + (terms.n - 1) * terms.stride
    for j in range(width):
        sums[j] = terms.weights[0] * x[j]
    while x != last:  # GCC would vectorise a counted loop, across the rows
        x += terms.stride
        terms.weights += terms.step
        for j in range(width):
            sums[j] += terms.weights[0] * x[j]
    for j in range(width):
        out[start + j] = sums[j]


cdef inline void combine(Terms terms, Py_ssize_t width, Row out) noexcept nogil:
    """Add up rows, in strips of a fixed width whose sums stay in registers."""
    cdef Py_ssize_t start
    for start in range(0, width - 7, 8):
        strip(terms, start, 8, out)
    if width & 4:
        strip(terms, width & ~7, 4, out)
    if width & 2:
        strip(terms, width & ~3, 2, out)
    if width & 1:
        strip(terms, width - 1, 1, out)


cdef inline void transpose(Py_ssize_t d, double* X) noexcept nogil:
    for i in range(d):
        for j in range(i):
            X[i * d + j], X[j * d + i] = X[j * d + i], X[i * d + j]


cdef inline void mirror(Py_ssize_t d, double* X) noexcept nogil:
    for i in range(d):
        for j in range(i):
            X[j * d + i] = X[i * d + j]
