"""Run a tape over a band of rows of a kernel matrix, tile by tile, without the GIL."""

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.string cimport memset

from .tape cimport Worker
from .tile cimport TILE

import numpy as np

from . import vectorised

ctypedef double (*Inner)(const double*, const double*, Py_ssize_t) noexcept nogil
ctypedef void (*Store)(const double*, double*, Py_ssize_t) noexcept nogil


cdef void* vector_loop(str name) except NULL:
    capsule = vectorised("formulas").__pyx_capi__[name]
    return PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef Inner inner = <Inner>vector_loop("inner")
cdef Store store = <Store>vector_loop("store")

cpdef enum Layout:
    RECTANGLE  # every left point with every right point
    TRIANGLE  # left point i with the right points from i on
    PAIRED  # a single row: left point j with right point j


cdef class Sweep:
    """Rows `start` to `stop` of the matrix between two tables of points.

    A table has a row for each column of the data. With `noise`, point i on the left
    and point i on the right are one observation.
    """

    cdef Worker worker
    cdef const double[:, ::1] left
    cdef const double[:, ::1] right
    cdef Layout layout
    cdef bint noise
    cdef Py_ssize_t start, stop, n

    def __cinit__(
        self,
        Worker worker not None,
        const double[:, ::1] left not None,
        const double[:, ::1] right not None,
        Layout layout,
        bint noise,
        Py_ssize_t start,
        Py_ssize_t stop,
    ):
        require(left.shape[0] == right.shape[0] >= max(worker.tape.n_columns, 1))
        require(layout == RECTANGLE or left.shape[1] == right.shape[1])
        require(0 <= start <= stop <= (1 if layout == PAIRED else left.shape[1]))
        self.worker, self.left, self.right = worker, left, right
        self.layout, self.noise = layout, noise
        self.start, self.stop, self.n = start, stop, right.shape[1]
        worker.tile.left_stride = left.shape[1]
        worker.tile.right_stride = right.shape[1]
        worker.tile.paired = layout == PAIRED

    cdef inline Py_ssize_t first(self, Py_ssize_t i) noexcept nogil:
        return i if self.layout == TRIANGLE else 0

    cdef inline Py_ssize_t n_tiles(self, Py_ssize_t i) noexcept nogil:
        return (self.n - self.first(i) + TILE - 1) // TILE

    cdef const double* forward(self, Py_ssize_t i, Py_ssize_t j) except NULL nogil:
        """Evaluate the tile that starts in row i and column j."""
        tile = &self.worker.tile
        tile.n = min(<Py_ssize_t>TILE, self.n - j)
        tile.row, tile.column = i, j
        tile.left = &self.left[0, j if tile.paired else i]
        tile.right = &self.right[0, j]
        if self.noise:
            tile.same_start = 0 if tile.paired else i - j
            tile.same_stop = tile.n if tile.paired else i - j + 1
        return self.worker.forward()

    cdef Py_ssize_t aim(self, bint by_input, bint per_pair) noexcept:
        """Choose what the backward pass reports, and return how many derivatives."""
        self.worker.tile.by_input, self.worker.tile.per_pair = by_input, per_pair
        return self.worker.tape.n_columns if by_input else self.worker.tape.n_theta

    def fill(self, double[:, ::1] out not None, bint mirror):
        """Write the values into `out`; `mirror` copies a triangle's to the other."""
        cdef Py_ssize_t i, j, tile
        require(out.shape[0] >= self.stop and out.shape[1] == self.n)
        require(not mirror or out.shape[0] == self.n)
        with nogil:
            for i in range(self.start, self.stop):
                for tile in range(self.n_tiles(i)):
                    j = self.first(i) + tile * TILE
                    values = self.forward(i, j)
                    store(values, &out[i, j], self.worker.tile.n)
            if mirror:
                for j in range(self.start + 1, self.n):
                    for i in range(self.start, min(j, self.stop)):
                        out[j, i] = out[i, j]

    def apply(self, const double[:, ::1] weights not None, double[:, ::1] out not None):
        """Add the matrix times each row of `weights` into the columns of `out`."""
        cdef Py_ssize_t i, j, tile, c
        require(weights.shape[1] == self.n and weights.shape[0] == out.shape[1])
        require(out.shape[0] >= self.stop)
        with nogil:
            for tile in range(self.n_tiles(0)):
                j = tile * TILE
                for i in range(self.start, self.stop):
                    values = self.forward(i, j)
                    for c in range(weights.shape[0]):
                        out[i, c] += inner(values, &weights[c, j], self.worker.tile.n)

    def contract(self, const double[:, ::1] seed not None, bint by_input):
        """Return the sum of seed times the derivatives, along each row of the band."""
        cdef Py_ssize_t i, j, tile
        require(seed.shape[0] >= self.stop and seed.shape[1] == self.n)
        width = self.aim(by_input, False)
        sums = np.zeros((self.stop - self.start, width + 1))
        cdef double[:, ::1] sink = sums
        with nogil:
            for i in range(self.start, self.stop):
                self.worker.tile.sink = &sink[i - self.start, 0]
                for tile in range(self.n_tiles(i)):
                    j = self.first(i) + tile * TILE
                    self.forward(i, j)
                    self.worker.backward(&seed[i, j])
        return sums[:, :width]

    def differentiate(
        self, double[:, ::1] values, double[:, :, ::1] out not None, bint by_input
    ):
        """Write each pair's derivatives into `out`, and its value into `values`."""
        cdef Py_ssize_t i, j, tile, pair, k
        width = self.aim(by_input, True)
        require(out.shape[0] >= self.stop and out.shape[1] == self.n)
        require(out.shape[2] == width)
        require(values.shape[0] == out.shape[0] and values.shape[1] == self.n)
        cdef double[:, ::1] sink = np.ones((width + 1, TILE))  # the last row is the seed
        self.worker.tile.sink = &sink[0, 0]
        with nogil:
            for i in range(self.start, self.stop):
                for tile in range(self.n_tiles(0)):
                    j = tile * TILE
                    forward = self.forward(i, j)
                    store(forward, &values[i, j], self.worker.tile.n)
                    memset(&sink[0, 0], 0, width * TILE * sizeof(double))
                    self.worker.backward(&sink[width, 0])
                    for pair in range(self.worker.tile.n):
                        for k in range(width):
                            out[i, j + pair, k] = sink[k, pair]


cdef int require(bint condition) except -1:
    if not condition:
        raise ValueError("The arrays given to the kernel engine do not fit together.")
    return 0
