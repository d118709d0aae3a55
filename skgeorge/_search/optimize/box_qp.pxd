cimport cython
from blas_integer cimport blas_int


cdef bint has_factor(blas_int n, double* matrix) noexcept nogil


@cython.final
cdef class BoxSolver:
    cdef Py_ssize_t size
    cdef double[::1] low, high, step, residual, move
    cdef double[::1] matrix
    cdef Py_ssize_t[::1] free  # the entries that no bound holds come first
    cdef Py_ssize_t n_free

    cdef void maximise(
        self, const double[::1] gradient, const double[:, ::1] curvature
    ) noexcept
    cdef bint find_move(self, const double[:, ::1] curvature) noexcept
    cdef bint advance(self) noexcept
    cdef bint release(self, const double[:, ::1] curvature) noexcept
    cdef bint leads_inwards(self, Py_ssize_t i) noexcept
    cdef void swap(self, Py_ssize_t a, Py_ssize_t b) noexcept
