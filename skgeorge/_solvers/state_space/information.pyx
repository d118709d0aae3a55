"""The average information T' K⁻¹ T, in the same backward pass as the gradient.

A tangent, one column of T, is dK α. It is what would be observed if the state were
pushed by some g at each step and each datum by some w, and both are known on the way
back. What it costs the filter from a step on is a quadratic in the filter's error δ
there, δ'Nδ + 2δ'ρ + c, with the gradient's own N. At the start δ is 0, which leaves c.

A row of `notes` holds, for one step: N before the datum; what a w of 1 adds to ρ; the
diagonal of K⁻¹; and for each data column r before the datum, the smoothed state x
before the step, and α.
"""

import numpy as np

from libc.string cimport memcpy

from .blocks cimport (
    Five, Four, Large, One, Run, Shape, Six, Size, Three, Two,
    block, length, load, observed, require, room,
)
from ..._support.processor cimport (
    LANES, Lanes, flush_subnormals, load as get, restore_mode, zeros,
)
from .rows cimport put

cdef enum:
    ROWS = 16  # whose pushes are held at once


ctypedef struct Tangent:
    Py_ssize_t first  # coordinate of its block
    Py_ssize_t size
    Py_ssize_t entry  # the block's first among the steps
    double amplitude
    const double* change  # of the block's steps, or NULL if its amplitude moves


ctypedef struct Tile:
    Py_ssize_t start
    Py_ssize_t stop
    const double* notes
    Py_ssize_t note_size
    Py_ssize_t width  # the tangents, filled up to whole vector registers
    double* pushes  # (ROWS, d + 1, width): g, then w
    Py_ssize_t n_places
    const Py_ssize_t* places  # where a row of `pushes` is not zero
    const Py_ssize_t* coordinates  # and the coordinate of each, which is d for a w


cdef inline void store(double* out, Lanes value) noexcept nogil:
    memcpy(out, &value, sizeof(value))


cdef void push(
    Size* size, const Shape* whole, const Run* run, Tile tile, Tangent move,
    const double* notes, double* carried, double* out
) noexcept nogil:
    """g = dA x + dQ r + Q dr, where dr is how r would change if α stayed."""
    cdef Size a, b
    cdef Shape s = whole[0]
    s.d = move.size
    cdef Py_ssize_t d = length(size, &s), n = run.n, t, i, j, e
    cdef const double* steps = run.steps + 2 * move.entry * n
    cdef double* dr = room(&a, &s, 0)
    cdef double* earlier = room(&b, &s, 1)
    cdef double moved, driven
    put(d, 1, carried, dr)
    for t in range(tile.stop - 1, tile.start - 1, -1):
        r = notes + t * tile.note_size + move.first
        g = out + ((t - tile.start) * (whole.d + 1) + move.first) * tile.width
        if not move.change:
            for i in range(d):
                driven = 0
                for j in range(d):
                    driven += steps[(2 * (i * d + j) + 1) * n + t] * r[j]
                g[i * tile.width] = move.amplitude * driven
            continue
        for j in range(d):
            earlier[j] = 0
        for i in range(d):
            moved = driven = 0
            for j in range(d):
                e = 2 * (i * d + j) * n + t
                moved += move.change[e] * r[whole.d + j]
                driven += move.change[e + n] * r[j] + steps[e + n] * dr[j]
                earlier[j] += move.change[e] * r[i] + steps[e] * dr[i]
            g[i * tile.width] = moved + move.amplitude * driven
        put(d, 1, earlier, dr)
    put(d, 1, dr, carried)


cdef void pair(
    Size* size, const Shape* s, const Run* run, Tile tile,
    double* gradients, double* sums,
) noexcept nogil:
    """Step ρ back, and add each push times what it costs with each tangent."""
    cdef Size a
    cdef Py_ssize_t d = length(size, s), width = tile.width, t, i, j, part, low, high
    cdef double* A = room(&a, s, 0)
    cdef double* pushed = s.work + d * d
    cdef double* cost = pushed + d * LANES
    cdef Lanes along, w, before, after
    for t in range(tile.stop - 1, tile.start - 1, -1):
        load(size, s, run, t, A, NULL)
        N, gain = tile.notes + t * tile.note_size, run.gains + t * d
        row = tile.pushes + (t - tile.start) * (d + 1) * width
        for part in range(width // LANES):
            rho, g = gradients + part * LANES, row + part * LANES
            along, w = zeros(), get(g + d * width)
            for i in range(d):
                along += gain[i] * get(rho + i * width)
            store(cost + d * LANES, N[d * d + d] * w - along - along)
            for i in range(d):
                before, after = get(rho + i * width) + N[d * d + i] * w, zeros()
                if observed(s, i):
                    before -= along
                for j in range(d):
                    after += N[i * d + j] * get(g + j * width)
                after += before
                store(pushed + i * LANES, after)
                store(cost + i * LANES, before + after)
            for i in range(d):
                low, high = block(size, s, i)
                after = zeros()
                for j in range(low, high):
                    after += A[j * d + i] * get(pushed + j * LANES)
                store(rho + i * width, after)
            for j in range(tile.n_places):
                total = sums + j * width + part * LANES
                after = row[tile.places[j]] * get(cost + tile.coordinates[j] * LANES)
                store(total, get(total) + after)


cdef class Tangents:
    """For each target: one for each move, each slope of the noise, and the basis."""

    cdef Shape shape
    cdef Tile tile
    cdef Tangent* moves
    cdef Py_ssize_t n_moves, n_noise, n_basis, n_targets
    cdef Py_ssize_t state_size
    cdef double* states  # for each target: dr, ρ, and the sums by place
    cdef list arrays

    def __init__(
        self, const Py_ssize_t[:, ::1] blocks not None, moves, n_noise, n_basis,
        n_targets
    ):
        """`moves` holds the first four fields of each `Tangent`."""
        cdef Shape* s = &self.shape
        cdef Tile* tile = &self.tile
        cdef Py_ssize_t d = blocks.shape[1], count, i, lane, first, size
        self.n_moves, self.n_noise = len(moves), n_noise
        self.n_basis, self.n_targets, self.arrays = n_basis, n_targets, [blocks]
        s.d, s.first, s.last = d, &blocks[0, 0], &blocks[1, 0]
        for i in range(d):
            s.n_entries += s.last[i] - s.first[i]
        s.work = <double*>self.allot((2 * d * d + (2 * d + 1) * LANES) * sizeof(double))
        self.moves = <Tangent*>self.allot(self.n_moves * sizeof(Tangent))
        count = self.n_moves + self.n_noise + self.n_basis
        tile.width = (count + LANES - 1) // LANES * LANES
        tile.pushes = <double*>self.allot(ROWS * (d + 1) * tile.width * sizeof(double))
        tile.note_size = d * d + d + 1 + (n_targets + n_basis) * (2 * d + 1)
        places = <Py_ssize_t*>self.allot(2 * count * d * sizeof(Py_ssize_t))
        coordinates = places + count * d
        tile.places, tile.coordinates = places, coordinates
        for lane in range(count):
            first, size = d, 1
            if lane < self.n_moves:
                first, size, entry, amplitude = moves[lane]
                self.moves[lane] = Tangent(first, size, entry, amplitude, NULL)
            for i in range(first, first + size):
                places[tile.n_places] = i * tile.width + lane
                coordinates[tile.n_places] = i
                tile.n_places += 1
        self.state_size = (2 * d + tile.n_places) * tile.width
        self.states = <double*>self.allot(n_targets * self.state_size * sizeof(double))

    cdef char* allot(self, Py_ssize_t size) except NULL:
        """Return zeros that live as long as this does, and start on a cache line."""
        self.arrays.append(memory := bytearray(size + 64))
        cdef char* start = memory
        return start + (-<size_t>start) % 64

    def step_back(
        self, chunk, changes, const double[:, ::1] notes not None,
        const double[:, ::1] direct not None
    ):
        """Take in a chunk. `direct` has a row for each slope, then the basis's."""
        cdef const double[:, :, ::1] steps = chunk.steps, change
        cdef double[:, ::1] gains = chunk.gains
        cdef Py_ssize_t n = steps.shape[2], i, target
        cdef Run run
        cdef Tile tile = self.tile
        require(chunk.steps, (self.shape.n_entries, 2, n))
        require(chunk.gains, (n, self.shape.d))
        require(notes.base, (n, tile.note_size))
        require(direct.base, (self.n_noise + self.n_basis, n))
        for i in range(self.n_moves):
            if (given := changes[i]) is not None:
                require(given, (self.moves[i].size * self.moves[i].size, 2, n))
                change = given
                self.moves[i].change = &change[0, 0, 0]
        run.n, run.stride, run.steps, run.gains = n, n, &steps[0, 0, 0], &gains[0, 0]
        tile.notes, tile.stop = &notes[0, 0], n
        rows = &direct[0, 0] if direct.shape[0] else NULL
        with nogil:
            mode = flush_subnormals()
            while tile.stop:
                tile.start = max(tile.stop - ROWS, 0)
                for target in range(self.n_targets):
                    self.take(&run, tile, target, rows)
                tile.stop = tile.start
            restore_mode(mode)

    cdef void take(
        self, const Run* run, Tile tile, Py_ssize_t target, const double* direct
    ) noexcept nogil:
        cdef const Shape* s = &self.shape
        cdef Py_ssize_t d = s.d, i, t
        state = self.states + target * self.state_size
        own = tile.notes + d * d + d + 1 + target * (2 * d + 1)
        for i in range(self.n_moves):
            move, dr, out = self.moves[i], state + i * d, tile.pushes + i
            if move.size == 1:
                push(<One*>NULL, s, run, tile, move, own, dr, out)
            elif move.size == 2:
                push(<Two*>NULL, s, run, tile, move, own, dr, out)
            elif move.size == 3:
                push(<Three*>NULL, s, run, tile, move, own, dr, out)
            elif move.size == 4:
                push(<Four*>NULL, s, run, tile, move, own, dr, out)
            else:
                push(<Large*>NULL, s, run, tile, move, own, dr, out)
        for i in range(self.n_noise + self.n_basis):
            out = tile.pushes + d * tile.width + self.n_moves + i
            for t in range(tile.start, tile.stop):
                weight = own[t * tile.note_size + 2 * d] if i < self.n_noise else 1.0
                out[0] = weight * direct[i * run.n + t]
                out += (d + 1) * tile.width
        rho, sums = state + d * tile.width, state + 2 * d * tile.width
        if d == 1:
            pair(<One*>NULL, s, run, tile, rho, sums)
        elif d == 2:
            pair(<Two*>NULL, s, run, tile, rho, sums)
        elif d == 3:
            pair(<Three*>NULL, s, run, tile, rho, sums)
        elif d == 4:
            pair(<Four*>NULL, s, run, tile, rho, sums)
        elif d == 5:
            pair(<Five*>NULL, s, run, tile, rho, sums)
        elif d == 6:
            pair(<Six*>NULL, s, run, tile, rho, sums)
        else:
            pair(<Large*>NULL, s, run, tile, rho, sums)

    def average_information(self):
        """Return what `base.average_information` does, summed over the targets."""
        cdef Py_ssize_t count = self.n_moves + self.n_noise, width = self.tile.width
        cdef Py_ssize_t target, e, i, j, b
        cdef double[:, ::1] out = np.zeros((count, count)), c
        for target in range(self.n_targets):
            c = np.zeros((count + self.n_basis, count + self.n_basis))
            sums = self.states + target * self.state_size + 2 * self.shape.d * width
            for e in range(self.tile.n_places):
                i = self.tile.places[e] % width
                for j in range(c.shape[0]):
                    c[i, j] += sums[e * width + j] / 2
                    c[j, i] += sums[e * width + j] / 2
            for i in range(count):
                for j in range(count):
                    out[i, j] += c[i, j] / 2
                    for b in range(count, c.shape[0]):
                        out[i, j] -= c[i, b] * c[j, b] / (2 * self.n_targets)
        return out.base
