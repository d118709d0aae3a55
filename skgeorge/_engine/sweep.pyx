"""Run a tape over a band of rows of a kernel matrix, tile by tile, without the GIL."""

cimport cython
from cpython.mem cimport PyMem_Free
from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.string cimport memcpy, memset

from .._support.processor cimport flush_subnormals, prefetch, restore_mode
from .tape cimport Worker, aligned, allocate
from .tile cimport TILE

import numpy as np

from .._support.simd import vectorised

ctypedef double (*Inner)(const double*, const double*, Py_ssize_t) noexcept nogil
ctypedef void (*Accumulate)(double, const double*, double*, Py_ssize_t) noexcept nogil
ctypedef void (*Store)(const double*, double*, Py_ssize_t) noexcept nogil


cdef void* vector_loop(str name) except NULL:
    capsule = vectorised(__package__, "formulas").__pyx_capi__[name]
    return PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef Inner inner = <Inner>vector_loop("inner")
cdef Accumulate accumulate = <Accumulate>vector_loop("accumulate")
cdef Store store = <Store>vector_loop("store")

cpdef enum Layout:
    RECTANGLE  # every left point with every right point
    TRIANGLE  # left point i with the right points from i on
    PAIRED  # a single row: left point j with right point j

cdef enum:
    LINE = 8  # numbers in a cache line, and in the widest vector


@cython.final
cdef class Sweep:
    """Rows `start` to `stop` of the matrix between two tables of points.

    A table has a row for each column of the data. With `noise`, point i on the left
    and point i on the right are one observation.

    The right points are taken a panel at a time, which stays in the L1 cache while
    every row of the band meets it. Tiles are padded at both ends to whole vectors.
    A sweep runs once.
    """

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
    # The present tile: `skip` of padding, then `count` pairs of row i from column j.
    cdef Py_ssize_t i, j, count, skip
    cdef Py_ssize_t panel_start, panel_stop
    cdef const double* values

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
        require(0 <= start < stop <= (1 if layout == PAIRED else left.shape[1]))
        self.worker, self.left, self.right = worker, left, right
        self.layout, self.noise, self.compiled = layout, noise, not worker.hooks
        self.start, self.stop, self.n = start, stop, right.shape[1]
        self.memory = allocate((right.shape[0] + 1) * TILE * sizeof(double))
        self.seed = <double*>aligned(self.memory)
        self.panel = self.seed + TILE
        worker.tile.left_stride, worker.tile.right_stride = left.shape[1], TILE
        worker.tile.paired = layout == PAIRED
        self.i, self.panel_stop = stop, start if layout == TRIANGLE else 0

    def __dealloc__(self):
        PyMem_Free(self.memory)

    cdef void next_panel(self) noexcept nogil:
        self.panel_start = self.panel_stop
        self.panel_stop = min(self.panel_start + TILE, self.n)
        size = self.panel_stop - self.panel_start
        for c in range(self.worker.tape.columns_read.shape[0]):
            column = self.worker.tape.columns_read[c]
            row = self.panel + column * TILE
            memcpy(row, &self.right[column, self.panel_start], size * sizeof(double))
            for j in range(size, whole_lines(size)):
                row[j] = row[size - 1]

    cdef int next_tile(self) except -1 nogil:
        """Evaluate the next tile into `values`, or return 0 after the last."""
        self.i += 1
        if self.i >= self.stop or (
            self.layout == TRIANGLE and self.i >= self.panel_stop
        ):
            if self.panel_stop == self.n:
                return 0
            self.next_panel()
            self.i = self.start
        self.j = max(self.panel_start, self.i if self.layout == TRIANGLE else 0)
        self.count = self.panel_stop - self.j

        tile = &self.worker.tile
        if self.compiled and not tile.paired:
            self.skip = (self.j - self.panel_start) % LINE
            tile.n = whole_lines(self.skip + self.count)
        else:  # padding would read beyond a hook's matrix, or beyond the left points
            self.skip, tile.n = 0, self.count
        tile.row, tile.column = self.i, self.j - self.skip
        tile.left = &self.left[0, self.j if tile.paired else self.i]
        tile.right = self.panel + (tile.column - self.panel_start)
        if self.noise:
            tile.same_start = 0 if tile.paired else self.i - tile.column
            tile.same_stop = tile.n if tile.paired else tile.same_start + 1
        self.values = self.worker.forward() + self.skip
        return 1

    cdef inline void fetch_next_row(self, const double* place) noexcept nogil:
        """The processor cannot foresee the jump from a tile to the one below it."""
        if self.i + 1 < self.stop:
            for line in range(self.count // LINE + 1):
                prefetch(place + self.n + line * LINE)

    cdef void mirror(self, double* out) noexcept nogil:
        """Copy the rows that have met the panel across the diagonal."""
        for j in range(self.panel_start, self.panel_stop):
            for i in range(self.start, min(j, self.stop)):
                out[j * self.n + i] = out[i * self.n + j]

    cdef Py_ssize_t aim(self, bint by_input, bint per_pair) noexcept:
        """Choose what the backward pass reports, and return how many derivatives."""
        self.worker.tile.by_input, self.worker.tile.per_pair = by_input, per_pair
        return self.worker.tape.n_columns if by_input else self.worker.tape.n_theta

    def fill(self, double[:, ::1] out not None, bint mirror):
        """Write the values into `out`; `mirror` copies a triangle's to the other."""
        require(out.shape[0] >= self.stop and out.shape[1] == self.n)
        require(not mirror or out.shape[0] == self.n)
        with Flushing(self.compiled), nogil:
            while self.next_tile():
                store(self.values, &out[self.i, self.j], self.count)
                self.fetch_next_row(&out[self.i, self.j])
                if mirror and self.i + 1 == min(self.stop, self.panel_stop):
                    self.mirror(&out[0, 0])

    def apply(self, const double[:, ::1] weights not None, double[:, ::1] out not None):
        """Add the matrix times each row of `weights` into the columns of `out`."""
        require(weights.shape[1] == self.n and weights.shape[0] == out.shape[1])
        require(out.shape[0] >= self.stop)
        with Flushing(self.compiled), nogil:
            while self.next_tile():
                for c in range(weights.shape[0]):
                    row = &weights[c, self.j]
                    out[self.i, c] += inner(self.values, row, self.count)

    def contract(self, const double[:, ::1] seed not None, bint by_input):
        """Return the sums of seed times the derivatives: by input, one for each row."""
        require(seed.shape[0] >= self.stop and seed.shape[1] == self.n)
        width = self.aim(by_input, False)
        sums = np.zeros((self.stop - self.start if by_input else 1, width + 1))
        cdef double[:, ::1] sink = sums
        tile = &self.worker.tile
        with Flushing(self.compiled), nogil:
            while self.next_tile():
                tile.sink = &sink[self.i - self.start if by_input else 0, 0]
                row = &seed[self.i, self.j]
                if tile.n == self.count:
                    self.worker.backward(row)
                else:
                    memset(self.seed, 0, tile.n * sizeof(double))
                    memcpy(self.seed + self.skip, row, self.count * sizeof(double))
                    self.worker.backward(self.seed)
                self.fetch_next_row(row)
        return sums[:, :width]

    def tangents(
        self, const double[:, ::1] vectors not None, const double[:, ::1] seed not None
    ):
        """Return each derivative by theta times each vector, and then `contract`.

        The triangle stands for the whole symmetric matrix, so the products, of the
        shape (vectors, theta, rows), reach all the rows from `start` on.
        """
        cdef Py_ssize_t width = self.aim(False, True), k = vectors.shape[0]
        require(vectors.shape[1] == self.n and self.layout == TRIANGLE)
        require(seed.shape[0] >= self.stop and seed.shape[1] == self.n)
        cdef double[:, :, ::1] out = np.zeros((k, width, self.n - self.start))
        cdef double[::1] sums = np.zeros(width)
        cdef double[:, ::1] sink = np.empty((width + 1, TILE))
        self.ask_each_pair(&sink[0, 0])
        with Flushing(self.compiled), nogil:
            while self.next_tile():
                memset(&sink[0, 0], 0, width * TILE * sizeof(double))
                self.worker.backward(self.seed)
                for by in range(width):
                    row = &sink[by, self.skip]
                    sums[by] += inner(row, &seed[self.i, self.j], self.count)
                    if self.i == self.j:
                        row[0] *= 0.5  # it is met from both sides below
                    for c in range(k):
                        own = &out[c, by, self.i - self.start]
                        own[0] += inner(row, &vectors[c, self.j], self.count)
                        across = own + self.j - self.i
                        accumulate(vectors[c, self.i], row, across, self.count)
                self.fetch_next_row(&seed[self.i, self.j])
        return out.base, sums.base

    cdef void ask_each_pair(self, double* sink) noexcept:
        self.worker.tile.sink = sink
        for j in range(TILE):
            self.seed[j] = 1

    def differentiate(
        self,
        double[:, ::1] values not None,
        double[:, :, ::1] out not None,
        bint by_input,
    ):
        """Write each pair's derivatives into `out`, and its value into `values`."""
        width = self.aim(by_input, True)
        require(out.shape[0] >= self.stop and out.shape[1] == self.n)
        require(out.shape[2] == width)
        require(values.shape[0] == out.shape[0] and values.shape[1] == self.n)
        cdef double[:, ::1] sink = np.empty((width + 1, TILE))
        self.ask_each_pair(&sink[0, 0])
        with Flushing(self.compiled), nogil:
            while self.next_tile():
                store(self.values, &values[self.i, self.j], self.count)
                self.fetch_next_row(&values[self.i, self.j])
                if width:
                    memset(&sink[0, 0], 0, width * TILE * sizeof(double))
                    self.worker.backward(self.seed)
                    interleave(
                        &sink[0, self.skip], self.count, width, &out[self.i, self.j, 0]
                    )


@cython.final
cdef class Flushing:
    """A context without subnormal results. Users' functions must not run in one."""

    cdef unsigned mode

    def __cinit__(self, bint wanted):
        self.mode = flush_subnormals()
        if not wanted:
            restore_mode(self.mode)

    def __enter__(self):
        pass

    def __exit__(self, _kind, _error, _traceback):
        restore_mode(self.mode)


cdef inline void interleave(
    const double* rows, Py_ssize_t count, Py_ssize_t width, double* out
) noexcept nogil:
    for k in range(width):
        for pair in range(count):
            out[pair * width + k] = rows[k * TILE + pair]


cdef inline Py_ssize_t whole_lines(Py_ssize_t count) noexcept nogil:
    return (count + LINE - 1) // LINE * LINE


cdef int require(bint condition) except -1:
    if not condition:
        raise ValueError("The arrays given to the kernel engine do not fit together.")
    return 0
