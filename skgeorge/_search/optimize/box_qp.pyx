"""The top of a concave quadratic within a box."""

cimport cython
from blas_integer cimport blas_int
from libc.math cimport INFINITY, fabs, sqrt
from scipy.linalg cimport cython_blas as blas
from scipy.linalg cimport cython_lapack as lapack

import numpy as np

cdef double LEAST_GRADIENT = 1e-9  # in standard deviations, for a bound to be left


cdef bint has_factor(blas_int n, double* matrix) noexcept nogil:
    """Overwrite a symmetric matrix with its Cholesky factor."""
    cdef blas_int info = 0
    lapack.dpotf2("L", &n, matrix, &n, &info)
    return info == 0 and matrix[n * n - 1] < INFINITY  # a NaN reaches the last entry


@cython.final
cdef class BoxSolver:
    """Finds the `step` s between `low` and `high` that maximises g's - s'Bs / 2.

    B is positive definite, and the box holds zero. This is the active-set method: go
    towards the top over the free entries, hold the first that meets a bound, and at the
    top release the one that gains most by moving inwards.
    """

    def __cinit__(self, Py_ssize_t size):
        cdef double[:, ::1] rows = np.zeros((5, size))
        self.size, self.low, self.high, self.step = size, rows[0], rows[1], rows[2]
        self.residual, self.move = rows[3], rows[4]
        self.matrix, self.free = np.empty(size * size), np.arange(size, dtype=np.intp)

    cdef void maximise(
        self, const double[::1] gradient, const double[:, ::1] curvature
    ) noexcept:
        self.n_free = 0
        for i in range(self.size):
            self.step[i], self.residual[i], self.free[i] = 0, gradient[i], i
            if self.leads_inwards(i):
                self.swap(i, self.n_free)
                self.n_free += 1
        for _ in range(5 * self.size + 5):  # rounding error could make it cycle
            if self.n_free and not self.find_move(curvature):
                return
            is_at_top = self.advance()
            for i in range(self.size):
                residual = gradient[i]
                for j in range(self.size):
                    residual -= curvature[i, j] * self.step[j]
                self.residual[i] = residual
            if is_at_top and not self.release(curvature):
                return

    cdef bint find_move(self, const double[:, ::1] curvature) noexcept:
        """Solve for the way to the top over the free entries, if that can be done."""
        cdef blas_int n = self.n_free, one = 1
        for a in range(n):
            self.move[a] = self.residual[self.free[a]]
            for b in range(a, n):
                self.matrix[a * n + b] = curvature[self.free[a], self.free[b]]
        if not has_factor(n, &self.matrix[0]):
            return False
        blas.dtrsv("L", "N", "N", &n, &self.matrix[0], &n, &self.move[0], &one)
        blas.dtrsv("L", "T", "N", &n, &self.matrix[0], &n, &self.move[0], &one)
        return True

    cdef bint advance(self) noexcept:
        """Move up to the first bound on the way, and return whether there was none."""
        cdef Py_ssize_t first = -1
        cdef double share = 1, limit = 0
        for a in range(self.n_free):
            i, move = self.free[a], self.move[a]
            bound = self.high[i] if move > 0 else self.low[i]
            if fabs(bound - self.step[i]) < share * fabs(move):
                first, share, limit = a, (bound - self.step[i]) / move, bound
        for a in range(self.n_free):
            i = self.free[a]
            self.step[i] += share * self.move[a]
            self.step[i] = min(max(self.step[i], self.low[i]), self.high[i])
        if first >= 0:
            self.step[self.free[first]] = limit
            self.n_free -= 1
            self.swap(first, self.n_free)
        return first < 0

    cdef bint release(self, const double[:, ::1] curvature) noexcept:
        cdef Py_ssize_t best = -1
        cdef double steepest = LEAST_GRADIENT
        for a in range(self.n_free, self.size):
            i = self.free[a]
            slope = fabs(self.residual[i]) / sqrt(curvature[i, i])
            if slope >= steepest and self.leads_inwards(i):
                best, steepest = a, slope
        if best >= 0:
            self.swap(best, self.n_free)
            self.n_free += 1
        return best >= 0

    cdef bint leads_inwards(self, Py_ssize_t i) noexcept:
        return (self.high[i] if self.residual[i] > 0 else self.low[i]) != self.step[i]

    cdef void swap(self, Py_ssize_t a, Py_ssize_t b) noexcept:
        self.free[a], self.free[b] = self.free[b], self.free[a]


def box_maximum(gradient, curvature, low, high):
    """Return the step for arrays, so that the method can be tested."""
    if not curvature.shape == gradient.shape * 2 == low.shape + high.shape:
        raise ValueError("The gradient, curvature and bounds must be of one size.")
    cdef BoxSolver solver = BoxSolver(len(gradient))
    solver.low, solver.high = np.array(low), np.array(high)
    solver.maximise(gradient, curvature)
    return np.array(solver.step)
