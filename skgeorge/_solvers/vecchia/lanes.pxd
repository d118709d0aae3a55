"""Arithmetic on vectors that have a lane for each of several small problems."""

from libc.math cimport sqrt
from libc.string cimport memcpy

from ..._engine.tile cimport Row

cdef enum:
    LANES = 8
    BAND = 4  # rows that the factorisation updates together


cdef inline void copy(const double* a, Row out) noexcept nogil:
    memcpy(out, a, LANES * sizeof(double))


cdef inline void scale(Py_ssize_t n, const double* factor, Row out) noexcept nogil:
    for k in range(n):
        for lane in range(LANES):
            out[k * LANES + lane] *= factor[lane]


cdef inline void subtract_multiple(
    Py_ssize_t n, const double* factor, const double* a, Row out
) noexcept nogil:
    for k in range(n):
        for lane in range(LANES):
            out[k * LANES + lane] -= factor[lane] * a[k * LANES + lane]


cdef inline void subtract_dot(
    Py_ssize_t n, const double* a, const double* b, Row out
) noexcept nogil:
    cdef double total[LANES]
    copy(out, total)
    for k in range(n):
        for lane in range(LANES):
            total[lane] -= a[k * LANES + lane] * b[k * LANES + lane]
    copy(total, out)


cdef inline void update_band(
    Py_ssize_t n, Py_ssize_t stride, const double* row, const double* band, Row out
) noexcept nogil:
    """Subtract the products of a row with each row of a band, over n columns."""
    cdef double total[BAND][LANES]
    for i in range(BAND):
        for lane in range(LANES):
            total[i][lane] = out[i * LANES + lane]
    for k in range(n):
        for i in range(BAND):
            for lane in range(LANES):
                total[i][lane] -= (
                    row[k * stride + lane] * band[k * stride + i * LANES + lane]
                )
    for i in range(BAND):
        for lane in range(LANES):
            out[i * LANES + lane] = total[i][lane]


cdef inline void drain(
    Py_ssize_t n, const double* seed, Row partial, Row total
) noexcept nogil:
    for k in range(n):
        total[k] += seed[k] * partial[k]
        partial[k] -= partial[k]  # a plain zero would become a slow call of memset


cdef inline void invert_root(
    const double* pivot, const double* floor, double failure, Row out
) noexcept nogil:
    for lane in range(LANES):
        out[lane] = pivot[lane] if pivot[lane] > floor[lane] else failure
    for lane in range(LANES):
        out[lane] = 1 / sqrt(out[lane])


cdef inline void add_product(
    Py_ssize_t n, const double* a, const double* b, Row out
) noexcept nogil:
    for k in range(n):
        out[k] += a[k] * b[k]
