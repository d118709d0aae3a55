"""Condition each of many points on a few neighbours, LANES points at a time.

Every number here is a vector with a lane for each point, so that the kernel's tiles
and the small factorisations vectorise whatever the number of neighbours.

A ring holds 3k vectors: the k neighbours' twice over, then the query's k times. Every
pair of a block lies in a few long runs through two places of a ring, with no copy.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, log
from libc.string cimport memcpy, memset

from ..._engine.tape cimport Worker
from ..._engine.tile cimport TILE, Row
from .lanes cimport (
    BAND,
    LANES,
    copy,
    drain,
    invert_root,
    scale,
    subtract_dot,
    subtract_multiple,
    update_band,
)
from .products cimport require, subtract_gram
from .runs cimport SLOTS, Run, scatter, weigh

import numpy as np


def working_size(Py_ssize_t k, Py_ssize_t n_derivatives):
    """Return a bound on the numbers that `Blocks` holds for k neighbours."""
    return (k + BAND + 2) * (k + 2 * SLOTS) * LANES * (3 + n_derivatives) // 2


cdef class Blocks:
    """The covariance of each query point and its k neighbours, and what follows.

    Tables have a row for each column of the data. `neighbors` has a row of indices
    into `table` for each point of `query`, of which only the first `counts` count. The
    query's own entries come from `query_worker`, with white noise if `white`. Each
    point has a row of loadings, whose products are taken off the kernel. A block that
    is not positive definite gives NaN; but if `lenient`, a neighbour that the earlier
    ones determine to within rounding is left out.
    """

    cdef Worker worker, query_worker
    cdef const double[:, ::1] table
    cdef const double[:, ::1] query
    cdef const double[::1] noise
    cdef const double[::1] query_noise
    cdef const double[:, ::1] loadings
    cdef const double[:, ::1] query_loadings
    cdef const Py_ssize_t[:, ::1] neighbors
    cdef const Py_ssize_t[::1] counts
    cdef bint lenient
    cdef Py_ssize_t k, n_batches, n_runs, first_cross, stride, width
    cdef list buffers
    cdef Run* runs
    cdef Py_ssize_t rows[LANES]  # the query points in the lanes
    cdef double* coordinates  # a ring for each column
    cdef double* matrix  # by columns, with the query last; then its Cholesky factor
    cdef double* floors  # the pivots that count as zero
    cdef double* reciprocals  # of the factor's diagonal
    cdef double* weights  # of the neighbours in the query's mean; a ring
    cdef double* partials  # for each run, `width` rows of a tile
    cdef const double** loaded  # one block's rows of loadings

    def __cinit__(
        self,
        Worker worker not None,
        const double[:, ::1] table not None,
        const double[::1] noise not None,
        const double[:, ::1] loadings not None,
        Worker query_worker not None,
        const double[:, ::1] query not None,
        const double[::1] query_noise not None,
        const double[:, ::1] query_loadings not None,
        const Py_ssize_t[:, ::1] neighbors not None,
        const Py_ssize_t[::1] counts not None,
        bint white,
        bint lenient,
    ):
        cdef Py_ssize_t k = neighbors.shape[1]
        cdef bint inside = True
        require(worker.tape.n_columns == query_worker.tape.n_columns == table.shape[0])
        require(worker.tape.n_theta == query_worker.tape.n_theta)
        require(query.shape[0] == table.shape[0] and noise.shape[0] == table.shape[1])
        require(query.shape[1] == query_noise.shape[0] == neighbors.shape[0] and k > 0)
        require(query.shape[1] == query_loadings.shape[0] == counts.shape[0])
        require(loadings.shape[0] == table.shape[1])
        require(loadings.shape[1] == query_loadings.shape[1])
        with nogil:
            for row in range(neighbors.shape[0]):
                for at in range(k):
                    inside &= <size_t>neighbors[row, at] < <size_t>table.shape[1]
        require(inside)
        self.worker, self.table, self.noise = worker, table, noise
        self.query_worker, self.query = query_worker, query
        self.query_noise, self.neighbors = query_noise, neighbors
        self.loadings, self.query_loadings = loadings, query_loadings
        self.k, self.lenient, self.buffers = k, lenient, []
        self.counts, self.loaded = counts, <const double**>self.vectors(k + 1)
        self.n_batches = (query.shape[1] + LANES - 1) // LANES
        self.stride = ((k + BAND) | 1) * LANES  # odd, or columns would share cache sets
        self.coordinates = self.vectors(table.shape[0] * 3 * k)
        self.matrix = self.vectors((k + 1) * self.stride // LANES)
        self.floors, self.reciprocals = self.vectors(k), self.vectors(k)
        self.weights = self.vectors(3 * k)
        self.plan(white)

    cdef double* vectors(self, Py_ssize_t n) except NULL:
        """Return n vectors of zeros, each on a cache line of its own."""
        cdef double[::1] buffer = np.zeros((n + 1) * LANES)
        self.buffers.append(buffer)
        return <double*>(<char*>&buffer[0] + 64 - <size_t>&buffer[0] % 64)

    cdef int plan(self, bint white) except -1:
        """List the runs: neighbour i + at with neighbour i, then the query's."""
        k = self.k
        most = (k // 2 + 3) * (k // SLOTS + 1)
        self.runs = <Run*>self.vectors(most * sizeof(Run) // 64 + 1)
        for at in range(k // 2 + 1):
            self.add_runs(at, 0, at if 2 * at == k else k, at == 0)
        self.first_cross = self.n_runs
        self.add_runs(2 * k, 0, k, False)
        self.add_runs(2 * k, 2 * k, 1, white)
        return 0

    cdef void add_runs(
        self, Py_ssize_t left, Py_ssize_t right, Py_ssize_t count, bint same
    ) noexcept:
        k = self.k
        for start in range(0, count, SLOTS):
            run = &self.runs[self.n_runs]
            self.n_runs += 1
            run.left, run.right = left + start, right + start
            run.count, run.same = min(<Py_ssize_t>SLOTS, count - start), same
            for slot in range(run.count):
                a = (run.left + slot) % k if left < 2 * k else k
                b = run.right + slot if right < 2 * k else k
                run.i[slot], run.j[slot] = max(a, b), min(a, b)

    cdef inline double* entry(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        return self.matrix + i * LANES + j * self.stride

    cdef void gather(self, const double* values, Row out) noexcept nogil:
        for lane in range(LANES):
            indices = &self.neighbors[self.rows[lane], 0]
            for at in range(self.k):
                out[at * LANES + lane] = values[indices[at]]

    cdef void close(self, double* ring) noexcept nogil:
        """Fill in a ring's repeats."""
        size = self.k * LANES
        memcpy(ring + size, ring, size * sizeof(double))
        for at in range(1, self.k):
            copy(ring + 2 * size, ring + 2 * size + at * LANES)

    cdef Py_ssize_t load(self, Py_ssize_t start) noexcept nogil:
        """Put points into the lanes, the last one into any spare; return how many."""
        count = min(<Py_ssize_t>LANES, self.query.shape[1] - start)
        size = self.k * LANES
        for lane in range(LANES):
            self.rows[lane] = start + min(<Py_ssize_t>lane, count - 1)
        for column in range(self.table.shape[0]):
            ring = self.coordinates + 3 * size * column
            self.gather(&self.table[column, 0], ring)
            for lane in range(LANES):
                ring[2 * size + lane] = self.query[column, self.rows[lane]]
            self.close(ring)
        return count

    cdef int evaluate(
        self, Worker worker, Py_ssize_t first, Py_ssize_t stop, const double* ones
    ) except -1 nogil:
        """Fill in these runs' entries. Given `ones`, also add to `partials`."""
        tile = &worker.tile
        tile.paired = tile.per_pair = True
        tile.left_stride = tile.right_stride = 3 * self.k * LANES
        for index in range(first, stop):
            run = &self.runs[index]
            tile.n = run.count * LANES
            tile.left = self.coordinates + run.left * LANES
            tile.right = self.coordinates + run.right * LANES
            tile.same_start, tile.same_stop = 0, tile.n if run.same else 0
            values = worker.forward()
            for slot in range(run.count):
                copy(values + slot * LANES, self.entry(run.i[slot], run.j[slot]))
            if ones:
                tile.sink = self.partial(index, 0)
                worker.backward(ones)
        return 0

    cdef inline double* partial(self, Py_ssize_t run, Py_ssize_t by) noexcept nogil:
        return self.partials + (run * self.width + by) * TILE

    cdef const double* differentiate(self, bint by_input) except NULL:
        """Make room for derivatives, and return the tile of ones that asks for them."""
        tape = self.worker.tape
        self.width = tape.n_columns if by_input else tape.n_theta
        self.worker.tile.by_input = self.query_worker.tile.by_input = by_input
        self.partials = self.vectors(self.n_runs * self.width * SLOTS)
        ones = self.vectors(SLOTS)
        for pair in range(TILE):
            ones[pair] = 1
        return ones

    cdef void deflate(self) noexcept nogil:
        """Take the products of the loadings off each block."""
        for lane in range(LANES):
            row = self.rows[lane]
            for at in range(self.k):
                self.loaded[at] = &self.loadings[self.neighbors[row, at], 0]
            self.loaded[self.k] = &self.query_loadings[row, 0]
            subtract_gram(
                self.k + 1,
                self.loadings.shape[1],
                self.loaded,
                self.matrix + lane,
                LANES,
                self.stride,
            )

    cdef void factor(self) noexcept nogil:
        """Find the weights, and leave the conditional variance in the last entry."""
        cdef Py_ssize_t k = self.k, i, j
        cdef double failure = INFINITY if self.lenient else NAN
        cdef double tolerance = k * DBL_EPSILON if self.lenient else 0
        self.gather(&self.noise[0], self.floors)
        for j in range(k):
            pivot, floor = self.entry(j, j), self.floors + j * LANES
            for lane in range(LANES):
                pivot[lane] += floor[lane]
                floor[lane] = tolerance * pivot[lane]
        if self.loadings.shape[1]:
            self.deflate()
        for lane in range(LANES):
            for j in range(max(self.counts[self.rows[lane]], 0), k):
                self.entry(j, j)[lane] = INFINITY
            self.entry(k, k)[lane] += self.query_noise[self.rows[lane]]
        for j in range(k + 1):
            for band in range((k - j) // BAND + 1):
                i = j + band * BAND
                update_band(
                    j, self.stride, self.entry(j, 0), self.entry(i, 0), self.entry(i, j)
                )
            if j < k:
                floor = self.floors + j * LANES
                reciprocal = self.reciprocals + j * LANES
                invert_root(self.entry(j, j), floor, failure, reciprocal)
                scale(k - j, reciprocal, self.entry(j + 1, j))
                copy(self.entry(k, j), self.weights + j * LANES)
        self.substitute_back(self.weights)

    cdef void substitute_back(self, double* x) noexcept nogil:
        for j in range(self.k - 1, -1, -1):
            own = x + j * LANES
            subtract_dot(self.k - 1 - j, self.entry(j + 1, j), own + LANES, own)
            scale(1, self.reciprocals + j * LANES, own)

    cdef void divide(self, double* x) noexcept nogil:
        """Multiply by the inverse of the neighbours' covariance."""
        for j in range(self.k):
            own = x + j * LANES
            scale(1, self.reciprocals + j * LANES, own)
            subtract_multiple(self.k - 1 - j, own, self.entry(j + 1, j), own + LANES)
        self.substitute_back(x)

    cdef Py_ssize_t prepare(
        self, Py_ssize_t batch, const double* ones, const double* query_ones
    ) except -1 nogil:
        """Load, fill and factor a batch's blocks, and return how many there are."""
        count = self.load(batch * LANES)
        self.evaluate(self.worker, 0, self.first_cross, ones)
        self.evaluate(self.query_worker, self.first_cross, self.n_runs, query_ones)
        self.factor()
        return count

    def condition(self, double[:, :] weights not None, double[::1] variance not None):
        """Write each point's weights on its neighbours, and its variance given them."""
        cdef Py_ssize_t start, n = self.query.shape[1]
        require(weights.shape[0] == variance.shape[0] == n)
        require(weights.shape[1] == self.k)
        with nogil:
            for batch in range(self.n_batches):
                start, count = batch * LANES, self.prepare(batch, NULL, NULL)
                for lane in range(count):
                    variance[start + lane] = self.entry(self.k, self.k)[lane]
                    for at in range(self.k):
                        weights[start + lane, at] = self.weights[at * LANES + lane]

    def solve(self, double[:, :, ::1] sides not None):
        """Multiply each point's rows of `sides` by its neighbours' precision."""
        require(sides.shape[0] == self.query.shape[1] and sides.shape[2] == self.k)
        x = self.vectors(self.k)
        with nogil:
            for batch in range(self.n_batches):
                count = self.prepare(batch, NULL, NULL)
                for side in range(sides.shape[1]):
                    for lane in range(LANES):
                        for at in range(self.k):
                            x[at * LANES + lane] = sides[self.rows[lane], side, at]
                    self.divide(x)
                    for lane in range(count):
                        self.export(x, lane, &sides[self.rows[lane], side, 0])

    cdef inline void export(
        self, const double* x, Py_ssize_t lane, Row out
    ) noexcept nogil:
        for at in range(self.k):
            out[at] = x[at * LANES + lane]

    def tangents(self, const double[:, ::1] w not None, double[:, :, ::1] out not None):
        """Write dK/dtheta times a vector w for each block, with no factorisation."""
        cdef Py_ssize_t k = self.k
        ones = self.differentiate(False)
        x, total = self.vectors(k + 1), self.vectors(k + 1)
        require(w.shape[0] == out.shape[0] == self.query.shape[1])
        require(w.shape[1] == out.shape[2] == k + 1 and out.shape[1] == self.width)
        with nogil:
            for batch in range(self.n_batches):
                count = self.load(batch * LANES)
                size = self.n_runs * self.width * TILE
                memset(self.partials, 0, size * sizeof(double))
                self.evaluate(self.worker, 0, self.n_runs, ones)
                for lane in range(LANES):
                    for at in range(k + 1):
                        x[at * LANES + lane] = w[self.rows[lane], at]
                for by in range(self.width):
                    memset(total, 0, (k + 1) * LANES * sizeof(double))
                    for run in range(self.n_runs):
                        scatter(&self.runs[run], self.partial(run, by), x, total)
                    for lane in range(count):
                        for at in range(k + 1):
                            out[self.rows[lane], by, at] = total[at * LANES + lane]

    def predict_gradient(
        self, double[:, :, ::1] weights not None, double[:, ::1] variance not None
    ):
        """Write the derivatives of `condition`, with a last axis for the columns."""
        cdef Py_ssize_t start, n = self.query.shape[1], k = self.k
        cdef double total[LANES]
        ones, slope = self.differentiate(True), self.vectors(k + SLOTS)
        require(weights.shape[0] == variance.shape[0] == n and weights.shape[1] == k)
        require(weights.shape[2] == variance.shape[1] == self.width)
        size = (self.n_runs - self.first_cross) * self.width * TILE * sizeof(double)
        with nogil:
            for batch in range(self.n_batches):
                memset(self.partial(self.first_cross, 0), 0, size)
                start, count = batch * LANES, self.prepare(batch, NULL, ones)
                for by in range(self.width):
                    for run in range(self.first_cross, self.n_runs - 1):
                        part = slope + self.runs[run].right * LANES
                        memcpy(part, self.partial(run, by), TILE * sizeof(double))
                    copy(self.partial(self.n_runs - 1, by), total)
                    subtract_dot(k, self.weights, slope, total)
                    self.divide(slope)
                    for lane in range(count):
                        variance[start + lane, by] = 2 * total[lane]
                        for at in range(k):
                            weights[start + lane, at, by] = slope[at * LANES + lane]

    def score(
        self,
        const double[:, ::1] values not None,
        const double[:, ::1] query_values not None,
        double weight,
        const double[:, ::1] crossed,
        double[:, :, ::1] seeds,
    ):
        """Return -1/2 sum(r^2 / d + weight log d), then its derivatives by theta.

        d is a point's conditional variance, and r its residual in each row of values.
        `crossed` may stand for further values: it holds the sum of r / d times them,
        on each block. A block's score changes by w' dK adjoint, for w = (weights, -1).
        Those two vectors are written to `seeds`, unless that is None.
        """
        cdef Py_ssize_t k = self.k, n = self.query.shape[1]
        cdef double squares[LANES]
        require(values.shape[0] == query_values.shape[0])
        require(values.shape[1] == self.table.shape[1])
        require(query_values.shape[1] == self.query.shape[1])
        if crossed is not None:
            require(crossed.shape[0] == n and crossed.shape[1] == k + 1)
        if seeds is not None:
            require(seeds.shape[0] == n and seeds.shape[1] == 2)
            require(seeds.shape[2] == k + 1)
        ones, adjoint = self.differentiate(False), self.vectors(3 * k)
        near, sums = self.vectors(k), self.vectors((self.width + 1) * SLOTS)
        variance = self.entry(k, k)
        with nogil:
            for batch in range(self.n_batches):
                count = self.prepare(batch, ones, ones)
                self.compare(values, query_values, near, adjoint, squares)
                if crossed is not None:
                    self.widen(crossed, adjoint, squares)
                self.divide(adjoint)
                for lane in range(LANES):
                    self.weights[2 * k * LANES + lane] = -1
                    d = variance[lane] if variance[lane] > 0 else NAN
                    if lane < count:
                        sums[lane] -= 0.5 * (squares[lane] * d + weight * log(d))
                    squares[lane] = 0.5 * (weight / d - squares[lane])
                self.close(self.weights)
                self.close(adjoint)
                subtract_multiple(3 * k, squares, self.weights, adjoint)
                for lane in range(count, LANES):
                    for at in range(3 * k):
                        adjoint[at * LANES + lane] = 0
                self.contract(adjoint, sums + TILE)
                for lane in range(0 if seeds is None else count):
                    self.export(self.weights, lane, &seeds[self.rows[lane], 0, 0])
                    self.export(adjoint, lane, &seeds[self.rows[lane], 1, 0])
                    seeds[self.rows[lane], 0, k] = -1
                    seeds[self.rows[lane], 1, k] = adjoint[2 * k * LANES + lane]
        return np.array(<double[:self.width + 1, :TILE]>sums).sum(axis=1)

    cdef void compare(
        self,
        const double[:, ::1] values,
        const double[:, ::1] query_values,
        double* near,
        double* adjoint,
        double* squares,
    ) noexcept nogil:
        """With e = r / d, add e^2 to `squares`, and -e times values to `adjoint`."""
        cdef double error[LANES]
        memset(adjoint, 0, 3 * self.k * LANES * sizeof(double))
        memset(squares, 0, LANES * sizeof(double))
        for target in range(values.shape[0]):
            self.gather(&values[target, 0], near)
            for lane in range(LANES):
                error[lane] = query_values[target, self.rows[lane]]
            subtract_dot(self.k, self.weights, near, error)
            for lane in range(LANES):
                error[lane] /= self.entry(self.k, self.k)[lane]
                squares[lane] += error[lane] * error[lane]
            subtract_multiple(self.k, error, near, adjoint)

    cdef void widen(
        self, const double[:, ::1] crossed, double* adjoint, double* squares
    ) noexcept nogil:
        """Add to the results of `compare` what the values behind `crossed` would."""
        cdef double error
        for lane in range(LANES):
            sums = &crossed[self.rows[lane], 0]
            error = sums[self.k]
            for at in range(self.k):
                adjoint[at * LANES + lane] -= sums[at]
                error -= self.weights[at * LANES + lane] * sums[at]
            squares[lane] += error / self.entry(self.k, self.k)[lane]

    cdef void contract(self, const double* adjoint, double* sums) noexcept nogil:
        """Add w' dK adjoint into a tile for each parameter, and clear `partials`."""
        cdef double seed[TILE]
        for index in range(self.n_runs):
            run = &self.runs[index]
            weigh(run, self.weights, adjoint, seed)
            for by in range(self.width):
                partial = self.partial(index, by)
                drain(run.count * LANES, seed, partial, sums + by * TILE)
