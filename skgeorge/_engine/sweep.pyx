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
ctypedef double (*SymmetricRow)(
    const double*, const double*, double, const double*, double*, double*, Py_ssize_t
) noexcept nogil
ctypedef void (*Store)(const double*, double*, Py_ssize_t) noexcept nogil


cdef void* vector_loop(str name) except NULL:
    capsule = vectorised(__package__, "formulas").__pyx_capi__[name]
    return PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef Inner inner = <Inner>vector_loop("inner")
cdef SymmetricRow symmetric_row = <SymmetricRow>vector_loop("symmetric_row")
cdef Store store = <Store>vector_loop("store")

cdef enum:
    LINE = 8  # numbers in a cache line, and in the widest vector


@cython.final
cdef class Sweep:
    """Rows `start` to `stop` of the matrix between two tables of points.

    A table has a row for each column of the data. With `noise`, point i on the left
    and point i on the right are one observation.

    The right points are taken a panel at a time, which stays in the L1 cache while
    every row of the band meets it. Tiles are padded at both ends to whole vectors.
    """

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
        n_rows = 2 + right.shape[0] + max(worker.tape.n_theta, worker.tape.n_columns)
        self.memory = allocate(n_rows * TILE * sizeof(double))
        self.seed = <double*>aligned(self.memory)
        self.panel = self.seed + TILE
        self.partials = self.panel + right.shape[0] * TILE

    def __dealloc__(self):
        PyMem_Free(self.memory)

    cdef Py_ssize_t begin(self, bint by_input, bint per_pair) noexcept nogil:
        """Start a pass, choose what it derives, and return how many derivatives."""
        tile = &self.worker.tile
        tile.left_stride, tile.right_stride = self.left.shape[1], TILE
        tile.paired = self.layout == PAIRED
        tile.same_start = tile.same_stop = 0
        tile.by_input, tile.per_pair, tile.sink = by_input, per_pair, self.partials
        for j in range(TILE if per_pair else 0):
            self.seed[j] = 1
        self.i = self.stop
        self.panel_stop = self.start if self.layout == TRIANGLE else 0
        return self.worker.tape.n_columns if by_input else self.worker.tape.n_theta

    cdef void next_panel(self) noexcept nogil:
        self.panel_start = self.panel_stop
        self.panel_stop = min(self.panel_start + TILE, self.n)
        size = self.panel_stop - self.panel_start
        for c in range(self.worker.tape.n_read):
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

    cdef int differentiate_tile(self, Py_ssize_t width) except -1 nogil:
        for by in range(width):
            memset(self.partials + by * TILE, 0, self.worker.tile.n * sizeof(double))
        return self.worker.backward(self.seed)

    cdef void fetch_next_row(self, const double* place) noexcept nogil:
        """The processor cannot foresee the jump from a tile to the one below it."""
        if self.i + 1 < self.stop:
            for line in range(self.count // LINE + 1):
                prefetch(place + self.n + line * LINE)

    cdef void mirror(self, double* out) noexcept nogil:
        """Copy the rows that have met the panel across the diagonal."""
        for j in range(self.panel_start, self.panel_stop):
            for i in range(self.start, min(j, self.stop)):
                out[j * self.n + i] = out[i * self.n + j]

    def fill(self, double[:, ::1] out not None, bint mirror):
        """Write the values into `out`; `mirror` copies a triangle's to the other."""
        require(out.shape[0] >= self.stop and out.shape[1] == self.n)
        require(not mirror or out.shape[0] == self.n)
        with Flushing(self.compiled), nogil:
            self.write(&out[0, 0], mirror)

    cdef int write(self, double* out, bint mirror) except -1 nogil:
        self.begin(False, False)
        while self.next_tile():
            row = out + self.i * self.n + self.j
            store(self.values, row, self.count)
            self.fetch_next_row(row)
            if mirror and self.i + 1 == min(self.stop, self.panel_stop):
                self.mirror(out)
        return 0

    def apply(self, const double[:, ::1] weights not None, double[:, ::1] out not None):
        """Add the matrix times each row of `weights` into the columns of `out`."""
        require(weights.shape[1] == self.n and weights.shape[0] == out.shape[1])
        require(out.shape[0] >= self.stop)
        self.begin(False, False)
        with Flushing(self.compiled), nogil:
            while self.next_tile():
                for c in range(weights.shape[0]):
                    row = &weights[c, self.j]
                    out[self.i, c] += inner(self.values, row, self.count)

    def contract(self, const double[:, ::1] seed not None, bint by_input):
        """Return the sums of seed times the derivatives: by input, one for each row."""
        require(seed.shape[0] >= self.stop and seed.shape[1] == self.n)
        width = self.begin(by_input, False)
        cdef Py_ssize_t height = self.stop - self.start if by_input else 1
        cdef double[::1] sums = np.zeros(height * width + 1)  # so it has an address
        with Flushing(self.compiled), nogil:
            self.add_contraction(&seed[0, 0], by_input, &sums[0])
        return sums.base[: height * width].reshape(height, width)

    cdef int add_contraction(
        self, const double* seed, bint by_input, double* sums
    ) except -1 nogil:
        width, tile = self.begin(by_input, False), &self.worker.tile
        while self.next_tile():
            tile.sink = sums + (self.i - self.start) * width if by_input else sums
            row = seed + self.i * self.n + self.j
            if tile.n == self.count:
                self.worker.backward(row)
            else:
                memset(self.seed, 0, tile.n * sizeof(double))
                memcpy(self.seed + self.skip, row, self.count * sizeof(double))
                self.worker.backward(self.seed)
            self.fetch_next_row(row)
        return 0

    def tangents(
        self, const double[:, ::1] vectors not None, const double[:, ::1] seed not None
    ):
        """Return each derivative by theta times each vector, and then `contract`.

        The triangle stands for the whole symmetric matrix, so the products, of the
        shape (vectors, theta, rows), reach all the rows from `start` on.
        """
        cdef Py_ssize_t width = self.worker.tape.n_theta, k = vectors.shape[0]
        require(vectors.shape[1] == self.n and self.layout == TRIANGLE and k > 0)
        require(seed.shape[0] >= self.stop and seed.shape[1] == self.n)
        cdef double[:, :, ::1] out = np.zeros((k, width, self.n - self.start))
        cdef double[::1] sums = np.zeros(width)
        if width:
            with Flushing(self.compiled), nogil:
                self.add_tangents(
                    k, &vectors[0, 0], &seed[0, 0], &out[0, 0, 0], &sums[0]
                )
        return out.base, sums.base

    cdef int add_tangents(
        self,
        Py_ssize_t k,
        const double* vectors,
        const double* seed,
        double* out,
        double* sums,
    ) except -1 nogil:
        width, length = self.begin(False, True), self.n - self.start
        while self.next_tile():
            self.differentiate_tile(width)
            seeds = seed + self.i * self.n + self.j
            first = <Py_ssize_t>(self.i == self.j)  # the diagonal is met from one side
            for by in range(width):
                row = self.partials + by * TILE + self.skip
                diagonal, seeded = row[0] if first else 0.0, 0.0
                for c in range(k):
                    vector = vectors + c * self.n
                    own = out + (c * width + by) * length + self.i - self.start
                    own[0] += diagonal * vector[self.i]
                    seeded = symmetric_row(
                        row + first, seeds + first, vector[self.i],
                        vector + self.j + first, own + self.j + first - self.i, own,
                        self.count - first,
                    )
                sums[by] += seeded + diagonal * seeds[0]
            self.fetch_next_row(seeds)
        return 0

    def differentiate(
        self,
        double[:, ::1] values not None,
        double[:, :, ::1] out not None,
        bint by_input,
    ):
        """Write each pair's derivatives into `out`, and its value into `values`."""
        width = self.begin(by_input, True)
        require(out.shape[0] >= self.stop and out.shape[1] == self.n)
        require(out.shape[2] == width)
        require(values.shape[0] == out.shape[0] and values.shape[1] == self.n)
        with Flushing(self.compiled), nogil:
            while self.next_tile():
                store(self.values, &values[self.i, self.j], self.count)
                self.fetch_next_row(&values[self.i, self.j])
                if width:
                    self.differentiate_tile(width)
                    place = &out[self.i, self.j, 0]
                    interleave(self.partials + self.skip, self.count, width, place)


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
