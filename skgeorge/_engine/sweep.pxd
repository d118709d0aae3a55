cimport cython

from .tape cimport Worker


cpdef enum Layout:
    RECTANGLE  # every left point with every right point
    TRIANGLE  # left point i with the right points from i on
    PAIRED  # a single row: left point j with right point j


@cython.final
cdef class Sweep:
    cdef Worker worker
    cdef const double[:, ::1] left
    cdef const double[:, ::1] right
    cdef Layout layout
    cdef bint noise
    cdef Py_ssize_t start, stop, n
    cdef bint compiled  # whether no step calls Python
    cdef void* memory
    cdef double* panel  # a row of TILE numbers for each column of the data
    cdef double* seed
    cdef double* partials  # a row of TILE numbers for each derivative
    # The present tile: `skip` of padding, then `count` pairs of row i from column j.
    cdef Py_ssize_t i, j, count, skip
    cdef Py_ssize_t panel_start, panel_stop
    cdef const double* values

    # Passes that check no size. A matrix's rows are `n` apart.
    cdef int write(self, double* out, bint mirror) except -1 nogil
    cdef int add_contraction(
        self, const double* seed, bint by_input, double* sums
    ) except -1 nogil
    cdef int add_tangents(
        self,
        Py_ssize_t k,
        const double* vectors,
        const double* seed,
        double* out,
        double* sums,
    ) except -1 nogil

    cdef Py_ssize_t begin(self, bint by_input, bint per_pair) noexcept nogil
    cdef void next_panel(self) noexcept nogil
    cdef int next_tile(self) except -1 nogil
    cdef int differentiate_tile(self, Py_ssize_t width) except -1 nogil
    cdef void fetch_next_row(self, const double* place) noexcept nogil
    cdef void mirror(self, double* out) noexcept nogil
