"""One box's step of the factorisation.

Let s be the box's skeleton, r its other rows, and T the coefficients. Then yᵣ − T yₛ is
independent of everything outside the box. L is the Cholesky factor of its covariance,
and G is L⁻¹ times its covariance with yₛ. Given it, yₛ goes on to the next level.
"""

cimport cython
from blas_integer cimport blas_int
from libc.math cimport INFINITY, isfinite, log
from libc.string cimport memcpy
from scipy.linalg cimport cython_blas as blas
from scipy.linalg cimport cython_lapack as lapack

from ..._support.processor cimport flush_subnormals, restore_mode

import numpy as np

from ..base import NOT_DEFINITE


ctypedef struct Block:
    double* data
    blas_int stride


cdef inline Block view(const double[::1, :] a) noexcept nogil:
    if a.shape[0] == 0 or a.shape[1] == 0:
        return Block(NULL, max(a.shape[0], 1))
    return Block(<double*>&a[0, 0], a.shape[0])


cdef inline Block at(Block a, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    return Block(a.data + row + column * a.stride, a.stride)


cdef void gemm(
    char* forms, blas_int m, blas_int n, blas_int k,
    double scale, Block a, Block b, Block c,
) noexcept nogil:
    """c += scale a b, where `forms` says which of a and b are transposed."""
    cdef double one = 1
    if m and n and k:
        blas.dgemm(
            forms, forms + 1, &m, &n, &k, &scale, a.data, &a.stride, b.data,
            &b.stride, &one, c.data, &c.stride,
        )


cdef void divide(
    char* side, char* form, blas_int m, blas_int n, Block lower, Block b
) noexcept nogil:
    """Divide b, of m rows and n columns, by a triangle or its transpose."""
    cdef double one = 1
    cdef blas_int step = 1
    if m and n == 1 and side[0] == b"L":
        blas.dtrsv("L", form, "N", &m, lower.data, &lower.stride, b.data, &step)
    elif m and n:
        blas.dtrsm(
            side, "L", form, "N", &m, &n, &one, lower.data, &lower.stride, b.data,
            &b.stride,
        )


cdef void multiply(
    char* form, blas_int m, blas_int n, double scale, Block lower, Block b
) noexcept nogil:
    blas.dtrmm(
        "L", "L", form, "N", &m, &n, &scale, lower.data, &lower.stride, b.data,
        &b.stride,
    )


cdef void mirror(blas_int n, Block a) noexcept nogil:
    for j in range(n):
        for i in range(j):
            at(a, i, j).data[0] = at(a, j, i).data[0]


@cython.final
cdef class Elimination:
    """The step for a box with this covariance, whose rows have these weights.

    `order` and `coefficients` come from `interpolate`. `remainder` is the skeleton's
    covariance after the step, and `least_pivot` the least weighted variance in L.
    """

    cdef const Py_ssize_t[::1] order
    cdef const double[::1, :] coefficients
    cdef double[::1, :] gains  # G transposed
    cdef double[::1] packed  # L, by columns
    cdef blas_int size, rank, rest
    cdef public object remainder
    cdef readonly double log_determinant, least_pivot

    def __cinit__(
        self,
        const double[:, ::1] covariance not None,
        const double[::1] weights not None,
        const Py_ssize_t[::1] order not None,
        const double[::1, :] coefficients not None,
    ):
        cdef blas_int e = coefficients.shape[0], r = coefficients.shape[1]
        cdef blas_int a = e + r, i, j
        cdef bint failed
        require(covariance.shape[0] == covariance.shape[1] == weights.shape[0] == a)
        require(order.shape[0] == a)
        self.order, self.coefficients = order, coefficients
        self.size, self.rank, self.rest = a, r, e
        self.gains = np.empty((r, e), order="F")
        self.packed = np.empty(<Py_ssize_t>e * (e + 1) // 2)
        self.remainder = np.empty((r, r))
        self.least_pivot = INFINITY
        cdef double[::1, :] matrix = np.empty((a, a), order="F")
        cdef double[:, ::1] remainder = self.remainder
        cdef Py_ssize_t place = 0
        with nogil:
            for j in range(a):
                for i in range(j, a):
                    matrix[i, j] = covariance[order[j], order[i]]
            mode = flush_subnormals()
            failed = self.factor(view(matrix))
            restore_mode(mode)
            for j in range(e):
                memcpy(&self.packed[place], &matrix[j, j], (e - j) * sizeof(double))
                place += e - j
                for i in range(r):
                    self.gains[i, j] = matrix[e + i, j]
                self.log_determinant += 2 * log(matrix[j, j])
                pivot = matrix[j, j] * weights[order[j]]
                self.least_pivot = min(self.least_pivot, pivot * pivot)
            for j in range(r):
                for i in range(j, r):
                    remainder[i, j] = remainder[j, i] = matrix[e + i, e + j]
        if failed or not isfinite(self.log_determinant):
            raise np.linalg.LinAlgError(NOT_DEFINITE)

    cdef bint factor(self, Block a) noexcept nogil:
        """Turn a lower triangle into L, G transposed and the remainder."""
        cdef blas_int e = self.rest, r = self.rank, info = 0
        cdef double one = 1, minus = -1
        cdef Block T = view(self.coefficients)
        if e == 0:
            return False
        if r:
            across, corner, half = at(a, e, 0), at(a, e, e), at(a, 0, e)
            mirror(r, corner)
            for j in range(r):
                for i in range(e):
                    at(half, i, j).data[0] = at(across, j, i).data[0]
            gemm("NN", e, r, r, -0.5, T, corner, half)
            blas.dsyr2k(
                "L", "N", &e, &r, &minus, T.data, &T.stride, half.data, &a.stride,
                &one, a.data, &a.stride,
            )
            gemm("NT", r, e, r, -1, corner, T, across)
        lapack.dpotrf("L", &e, a.data, &a.stride, &info)
        if r and not info:
            divide("R", "T", r, e, a, across)
            blas.dsyrk(
                "L", "N", &r, &e, &minus, across.data, &a.stride, &one, corner.data,
                &a.stride,
            )
        return info != 0

    cdef void unpack(self, Block lower) noexcept nogil:
        cdef Py_ssize_t place = 0, j, length
        for j in range(self.rest):
            length = self.rest - j
            memcpy(at(lower, j, j).data, &self.packed[place], length * sizeof(double))
            place += length

    def sweep(
        self,
        double[:, ::1] values not None,
        const Py_ssize_t[::1] rows not None,
        bint backwards,
    ):
        """Whiten the box's rows of `values`, or apply the transpose of that."""
        cdef blas_int e = self.rest, r = self.rank, k = values.shape[1], i, j
        if e == 0 or k == 0:
            return
        require(rows.shape[0] == self.size and rows[self.size - 1] < values.shape[0])
        cdef double[::1, :] work = np.empty((self.size, k + e), order="F")
        with nogil:
            z, T, G = view(work), view(self.coefficients), view(self.gains)
            kept, lower = at(z, e, 0), at(z, 0, k)
            self.unpack(lower)
            for i in range(self.size):
                for j in range(k):
                    work[i, j] = values[rows[self.order[i]], j]
            mode = flush_subnormals()
            if backwards:
                gemm("TN", e, k, r, -1, G, kept, z)
                divide("L", "T", e, k, lower, z)
                gemm("TN", r, k, e, -1, T, z, kept)
            else:
                gemm("NN", e, k, r, -1, T, kept, z)
                divide("L", "N", e, k, lower, z)
                gemm("NN", r, k, e, -1, G, z, kept)
            restore_mode(mode)
            for i in range(self.size):
                for j in range(k):
                    values[rows[self.order[i]], j] = work[i, j]

    def invert(self, const double[:, :] above not None):
        """Return the box's block of its level's inverse, given the skeleton's above."""
        cdef blas_int e = self.rest, r = self.rank, a = self.size, i, j
        cdef bint failed = False
        require(above.shape[0] == above.shape[1] == r)
        inverse = np.empty((a, a))
        cdef double[:, ::1] out = inverse
        cdef double[::1, :] matrix = np.empty((a, a), order="F")
        cdef double[::1, :] root = np.empty((r, r), order="F")
        with nogil:
            for j in range(r):
                for i in range(r):
                    matrix[e + i, e + j] = root[i, j] = above[j, i]
            for j in range(e):
                for i in range(r):
                    matrix[e + i, j] = self.gains[i, j]
            if e:
                mode = flush_subnormals()
                failed = self.widen(view(matrix), view(root))
                restore_mode(mode)
            for j in range(a):
                for i in range(j, a):
                    out[self.order[i], self.order[j]] = matrix[i, j]
                    out[self.order[j], self.order[i]] = matrix[i, j]
        if failed:
            raise np.linalg.LinAlgError(NOT_DEFINITE)
        return inverse

    cdef bint widen(self, Block a, Block root) noexcept nogil:
        """Complete the lower triangle of an inverse, from its corner and G beside it.

        The corner acts through its Cholesky factor, or rounding errors would grow with
        the square of the condition number.
        """
        cdef blas_int e = self.rest, r = self.rank, info = 0
        cdef double one = 1
        cdef Block T = view(self.coefficients)
        across, corner = at(a, e, 0), at(a, e, e)
        self.unpack(a)
        if r:
            lapack.dpotrf("L", &r, root.data, &r, &info)
            if info:
                return True
            multiply("T", r, e, 1, root, across)
            divide("R", "N", r, e, a, across)
        lapack.dpotri("L", &e, a.data, &a.stride, &info)
        if r:
            blas.dsyrk(
                "L", "T", &e, &r, &one, across.data, &a.stride, &one, a.data, &a.stride
            )
            multiply("N", r, e, -1, root, across)
            # So far it is the inverse for yᵣ − T yₛ and yₛ.
            mirror(e, a)
            gemm("NN", r, r, e, -1, across, T, corner)
            gemm("TN", r, e, e, -1, T, a, across)
            gemm("TT", r, r, e, -1, T, across, corner)
        return False


cdef int require(bint condition) except -1:
    if not condition:
        raise ValueError("The arrays given to a box's step do not fit together.")
    return 0
