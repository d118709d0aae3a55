"""Cholesky factor, inverse and solves, in place on Fortran-ordered lower triangles.

They recurse down to small blocks, so that nearly all the work is done by `dgemm` and
`dsyrk` in calls short enough for Ctrl-C to be heard between them. Nothing above the
diagonal is read or written.

With short length scales, factor and inverse decay towards subnormal numbers, which make
BLAS twenty times slower. So entries below 1e-100 of the diagonal are set to zero.
"""

from blas_integer cimport blas_int
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, isfinite, log, sqrt
from scipy.linalg cimport cython_blas as blas
from scipy.linalg cimport cython_lapack as lapack

import numpy as np

cdef enum:
    LEAF = 32  # at most this many rows go to LAPACK's unblocked routines
    PANEL = 256  # at most this many are split off at a time
    WIDEST_SYRK = 4096  # OpenBLAS 0.3.30's threaded dsyrk crashes on 20,000 rows
    LONG_CALL = 1 << 28  # multiplications after which signals are checked


cdef double NEGLIGIBLE = 1e-100


ctypedef struct Block:
    double* data
    blas_int stride
    double floor  # entries of the result that are smaller become zero


cdef inline Block at(Block a, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    a.data += row + column * a.stride
    return a


cdef inline blas_int split(blas_int n) noexcept nogil:
    return min((n + 8) // 16 * 8, <blas_int>PANEL)


cdef void flush(blas_int m, blas_int n, Block a) noexcept nogil:
    for j in range(n):
        column = at(a, 0, j).data
        for i in range(m):
            column[i] = 0 if fabs(column[i]) < a.floor else column[i]


cdef void flush_triangle(blas_int n, Block a) noexcept nogil:
    for j in range(n):
        flush(n - j - 1, 1, at(a, j + 1, j))


cdef int listen(double work) except -1 nogil:
    if work >= LONG_CALL:
        with gil:
            PyErr_CheckSignals()
    return 0


cdef int gemm(
    char* forms, blas_int m, blas_int n, blas_int k,
    double scale, Block a, Block b, Block c,
) except -1 nogil:
    """c += scale a b, where `forms` says which of a and b are transposed."""
    cdef double one = 1
    blas.dgemm(
        forms, forms + 1, &m, &n, &k, &scale, a.data, &a.stride, b.data, &b.stride,
        &one, c.data, &c.stride,
    )
    return listen(<double>m * n * k)


cdef int syrk(
    char* form, blas_int n, blas_int k, double scale, Block a, Block c
) except -1 nogil:
    """c += scale a a', or a' a for the form "T"."""
    cdef double one = 1
    cdef blas_int h = n // 16 * 8
    cdef Block rest = at(a, h, 0) if form[0] == b"N" else at(a, 0, h)
    cdef char* forms = b"NT" if form[0] == b"N" else b"TN"
    if n > WIDEST_SYRK:
        syrk(form, h, k, scale, a, c)
        gemm(forms, n - h, h, k, scale, rest, a, at(c, h, 0))
        return syrk(form, n - h, k, scale, rest, at(c, h, h))
    blas.dsyrk("L", form, &n, &k, &scale, a.data, &a.stride, &one, c.data, &c.stride)
    return listen(<double>n * n * k)


cdef int trmm(
    char* side, char* form, blas_int m, blas_int n, double scale, Block lower, Block b
) except -1 nogil:
    blas.dtrmm(
        side, "L", form, "N", &m, &n, &scale, lower.data, &lower.stride,
        b.data, &b.stride,
    )
    return listen(<double>m * n * (m if side[0] == b"L" else n))


cdef int solve_right(blas_int m, blas_int n, Block lower, Block b) except -1 nogil:
    """b = b inv(lower'), for b of m rows and n columns."""
    cdef double one = 1
    if n <= LEAF:
        for j in range(n):
            flush(m, 1, Block(at(b, 0, j).data, 0, b.floor * at(lower, j, j).data[0]))
        blas.dtrsm(
            "R", "L", "T", "N", &m, &n, &one, lower.data, &lower.stride,
            b.data, &b.stride,
        )
        flush(m, n, b)
        return 0
    h = split(n)
    solve_right(m, h, lower, b)
    gemm("NT", m, n - h, h, -1, b, at(lower, h, 0), at(b, 0, h))
    return solve_right(m, n - h, at(lower, h, h), at(b, 0, h))


cdef int solve_left(
    char* form, blas_int n, blas_int m, Block lower, Block b
) except -1 nogil:
    """b = inv(lower) b, or inv(lower') b for the form "T"; b has n rows, m columns."""
    cdef double one = 1
    if n <= LEAF:
        blas.dtrsm(
            "L", "L", form, "N", &n, &m, &one, lower.data, &lower.stride,
            b.data, &b.stride,
        )
        flush(n, m, b)
        return 0
    h = split(n)
    if form[0] == b"N":
        solve_left(form, h, m, lower, b)
        gemm("NN", n - h, m, h, -1, at(lower, h, 0), b, at(b, h, 0))
        return solve_left(form, n - h, m, at(lower, h, h), at(b, h, 0))
    solve_left(form, n - h, m, at(lower, h, h), at(b, h, 0))
    gemm("TN", h, m, n - h, -1, at(lower, h, 0), at(b, h, 0), b)
    return solve_left(form, h, m, lower, b)


cdef int factor(blas_int n, Block a) except -1 nogil:
    cdef blas_int info = 0
    if n <= LEAF:
        lapack.dpotf2("L", &n, a.data, &a.stride, &info)
        flush_triangle(n, a)
        return info != 0
    h = split(n)
    if factor(h, a):
        return 1
    solve_right(n - h, h, a, at(a, h, 0))
    syrk("N", n - h, h, -1, at(a, h, 0), at(a, h, h))
    return factor(n - h, at(a, h, h))


cdef int invert_triangle(blas_int n, Block a) except -1 nogil:
    cdef blas_int info = 0
    if n <= LEAF:
        lapack.dtrti2("L", "N", &n, a.data, &a.stride, &info)
        flush_triangle(n, a)
        return 0
    h = split(n)
    invert_triangle(h, a)
    invert_triangle(n - h, at(a, h, h))
    trmm("R", "N", n - h, h, -1, a, at(a, h, 0))
    flush(n - h, h, Block(at(a, h, 0).data, a.stride, NEGLIGIBLE))  # it has no units
    trmm("L", "N", n - h, h, 1, at(a, h, h), at(a, h, 0))
    flush(n - h, h, at(a, h, 0))
    return 0


cdef int square_triangle(blas_int n, Block a) except -1 nogil:
    """a = a' a."""
    cdef blas_int info = 0
    if n <= LEAF:
        lapack.dlauu2("L", &n, a.data, &a.stride, &info)
        return 0
    h = n - split(n)  # a large update from a thin panel is what BLAS threads share well
    square_triangle(h, a)
    syrk("T", h, n - h, 1, at(a, h, 0), a)
    trmm("L", "T", n - h, h, 1, at(a, h, h), at(a, h, 0))
    return square_triangle(n - h, at(a, h, h))


cdef (double, double) diagonal_range(blas_int n, const double* a) noexcept nogil:
    cdef double least = INFINITY, most = 0
    for i in range(<Py_ssize_t>n):
        least, most = min(least, a[i * n + i]), max(most, a[i * n + i])
    return least, most


# Whole matrices, whose sizes the caller has checked


cdef int factor_in_place(blas_int n, double* a) except -1 nogil:
    """Return whether the matrix has a factor."""
    floor = NEGLIGIBLE * sqrt(diagonal_range(n, a)[0])
    cdef bint failed = factor(n, Block(a, n, floor))
    for i in range(<Py_ssize_t>n):
        failed |= not isfinite(a[i * n + i])
    return not failed


cdef double log_determinant_of(blas_int n, const double* lower) noexcept nogil:
    cdef double total = 0
    for i in range(<Py_ssize_t>n):
        total += log(lower[i * n + i])
    return 2 * total


cdef void solve_vector(
    char* form, blas_int n, const double* lower, double* b
) noexcept nogil:
    cdef blas_int step = 1
    blas.dtrsv("L", form, "N", &n, <double*>lower, &n, b, &step)


# Arrays


cdef Block view(const double[::1, :] a, Py_ssize_t rows, Py_ssize_t columns) except *:
    if a.shape[0] != rows or a.shape[1] != columns or not 0 < rows < 2**31:
        raise ValueError("The matrices given to the dense solver do not fit together.")
    return Block(<double*>&a[0, 0], rows, 0)


def cholesky(double[::1, :] a not None):
    """Replace a matrix by its Cholesky factor; return whether it has one."""
    cdef bint is_definite
    block = view(a, a.shape[0], a.shape[0])
    with nogil:
        is_definite = factor_in_place(block.stride, block.data)
    return is_definite


def log_determinant(const double[::1, :] lower not None):
    """Return log det K, given its Cholesky factor."""
    block = view(lower, lower.shape[0], lower.shape[0])
    return log_determinant_of(block.stride, block.data)


def invert(double[::1, :] lower not None):
    """Replace a triangular matrix by its inverse."""
    cdef blas_int n = lower.shape[0]
    block = view(lower, n, n)
    block.floor = NEGLIGIBLE / diagonal_range(n, block.data)[1]
    with nogil:
        invert_triangle(n, block)


def inverse_diagonal(const double[::1, :] lower not None):
    """Return the diagonal of inv(K), given its Cholesky factor, which it keeps.

    It finds inv(lower) one panel of columns at a time, so it needs no second matrix.
    """
    cdef blas_int n = lower.shape[0], first
    block, diagonal = view(lower, n, n), np.empty(n)
    floor = NEGLIGIBLE / diagonal_range(n, block.data)[1]
    whole = np.empty((n, min(n, <blas_int>PANEL)), order="F")
    columns = Block(view(whole, n, whole.shape[1]).data, n, floor)
    for first in range(0, n, PANEL):
        height = n - first
        width = min(height, <blas_int>PANEL)
        panel = whole[:height, :width]  # above it, these columns are zero
        panel.fill(0)
        np.fill_diagonal(panel, 1)
        with nogil:
            solve_left("N", height, width, at(block, first, first), columns)
        diagonal[first:first + width] = np.einsum("ij,ij->j", panel, panel)
    return diagonal


def gradient_seed(double[::1, :] lower not None, const double[::1, :] v, double weight):
    """Replace the Cholesky factor of K by v v' - weight inv(K), its diagonal halved."""
    cdef blas_int n = lower.shape[0], k = v.shape[1]
    block, columns = view(lower, n, n), view(v, n, k)
    invert(lower)
    with nogil:
        square_triangle(n, block)
        for i in range(n):
            column = at(block, i, i).data
            for j in range(n - i):
                column[j] *= -weight
        syrk("N", n, k, 1, columns, block)
        for i in range(n):
            lower[i, i] *= 0.5


def solve(
    const double[::1, :] lower not None,
    double[::1, :] b not None,
    bint transpose=False,
    bint covariances=False,
):
    """Replace b by inv(lower) b, or by inv(lower') b.

    `covariances` says that b has the units of lower lower', so what is negligible.
    """
    cdef blas_int n = lower.shape[0], m = b.shape[1]
    cdef char* form = b"T" if transpose else b"N"
    if m == 0:
        return
    block, columns = view(lower, n, n), view(b, n, m)
    if covariances:
        columns.floor = NEGLIGIBLE * diagonal_range(n, block.data)[0]
    with nogil:
        if m == 1:
            solve_vector(form, n, block.data, columns.data)
        else:
            solve_left(form, n, m, block, columns)


def subtract_gram(double[::1, :] a not None, const double[::1, :] b not None):
    """Replace a symmetric matrix by a - b' b, in both of its triangles."""
    cdef blas_int m = a.shape[0], n = b.shape[0], step, first, height
    block, columns = view(a, m, m), view(b, n, m)
    with nogil:
        for step in range((n + PANEL - 1) // PANEL):
            first = step * PANEL
            height = min(<blas_int>PANEL, n - first)
            syrk("T", m, height, -1, at(columns, first, 0), block)
        for j in range(m):
            for i in range(j):
                a[i, j] = a[j, i]
