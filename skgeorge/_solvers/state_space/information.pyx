"""The average information T' K⁻¹ T, in the same backward pass as the gradient.

A column of T is dK α. It is what would be observed if the state were pushed by some g
at each step and each datum were moved by some w, and both are known on the way back.
What filtering it costs from a step on is a quadratic in the filter's error δ there,
δ'Nδ + 2δ'ρ + c, whose N the gradient has already. At the start δ is 0, which leaves c.

A row of `notes` holds, for one step: N before the datum; u, which w adds to ρ; the
diagonal of K⁻¹; and for each data column r before the datum, the smoothed state before
the step, and α.
"""

import numpy as np

from .blocks cimport (
    Five, Four, Large, One, Run, Shape, Six, Size, Three, Two,
    block, length, listen, load, observed, require, room,
)
from ..._support.processor cimport flush_subnormals, restore_mode
from .rows cimport add, inner, put


ctypedef struct Table:
    double* start
    Py_ssize_t stride


cdef void push_back(
    Size* size, const Shape* s, Run run, const double* change, Table r, Table x,
    double* carried, Table out
) noexcept nogil:
    """g = dA x + dQ r + Q dr, where dr is how r would change if α stayed."""
    cdef Size a, b
    cdef Py_ssize_t d = length(size, s), n = run.n, t, i, j, e
    cdef double* dr = room(&a, s, 0)
    cdef double* earlier = room(&b, s, 1)
    cdef double moved, driven, amplitude = s.amplitudes[0]
    put(d, 1, carried, dr)
    for t in range(n - 1, -1, -1):
        slope, state = r.start + t * r.stride, x.start + t * x.stride
        for j in range(d):
            earlier[j] = 0
        for i in range(d):
            moved = driven = 0
            for j in range(d):
                e = 2 * (i * d + j) * n + t
                if change:
                    moved += change[e] * state[j]
                    driven += change[e + n] * slope[j] + run.steps[e + n] * dr[j]
                    earlier[j] += change[e] * slope[i] + run.steps[e] * dr[i]
                else:
                    driven += run.steps[e + n] * slope[j]
            out.start[t * out.stride + i] = moved + amplitude * driven
        put(d, 1, earlier, dr)
    put(d, 1, dr, carried)


def push(
    const double[:, :, ::1] steps not None,
    const double[:, :, ::1] change,
    double amplitude,
    double[:, :] r not None,
    double[:, :] x not None,
    double[::1] carried not None,
    double[:, :] out not None,
):
    """Write one block's g, given the change in its steps, or None for its amplitude."""
    cdef Shape s
    cdef Run run
    cdef Py_ssize_t d = carried.shape[0], n = steps.shape[2]
    cdef const double* changes = NULL
    require(steps.base, (d * d, 2, n))
    if change is not None:
        require(change.base, (d * d, 2, n))
        changes = &change[0, 0, 0]
    slopes, states, pushes = table(r, n, d), table(x, n, d), table(out, n, d)
    work = bytearray(2 * d * d * sizeof(double))
    s.d, s.amplitudes, s.work = d, &amplitude, <double*><char*>work
    run.n, run.steps, dr = n, &steps[0, 0, 0], &carried[0]
    with nogil:
        mode = flush_subnormals()
        if d == 1:
            push_back(<One*>NULL, &s, run, changes, slopes, states, dr, pushes)
        elif d == 2:
            push_back(<Two*>NULL, &s, run, changes, slopes, states, dr, pushes)
        elif d == 3:
            push_back(<Three*>NULL, &s, run, changes, slopes, states, dr, pushes)
        elif d == 4:
            push_back(<Four*>NULL, &s, run, changes, slopes, states, dr, pushes)
        else:
            push_back(<Large*>NULL, &s, run, changes, slopes, states, dr, pushes)
        restore_mode(mode)


cdef Table table(double[:, :] values, Py_ssize_t n, Py_ssize_t width) except *:
    require(values.base, (n, width))
    if width > 1 and values.strides[1] != sizeof(double):
        raise ValueError("The filter needs rows that are contiguous.")
    return Table(&values[0, 0], values.strides[0] // <Py_ssize_t>sizeof(double))


ctypedef struct Tangents:
    Py_ssize_t count
    const Py_ssize_t* starts  # of each one's columns in `pushes`, and then their end
    const Py_ssize_t* places  # the coordinate that each column pushes, or d for a w
    Table pushes
    double* slopes  # (count, d): each one's ρ
    double* sums  # (count, columns): its products with each column of `pushes`


cdef int pair_back(
    Size* size, const Shape* s, Run run, Table notes, Tangents T
) except -1 nogil:
    cdef Size a, b
    cdef Py_ssize_t d = length(size, s), width = T.starts[T.count]
    cdef Py_ssize_t t, i, j, m, low, high
    cdef double* A = room(&a, s, 0)
    cdef double* rho = room(&b, s, 1)
    cdef double* cost = s.work + 2 * d * d  # of a push of each coordinate, and of a w
    for t in range(run.n - 1, -1, -1):
        listen(size, s, t)
        load(size, s, &run, t, A, NULL)
        N, g = notes.start + t * notes.stride, T.pushes.start + t * T.pushes.stride
        for m in range(T.count):
            put(d, 1, T.slopes + m * d, rho)
            first = T.starts[m]
            w = g[first] if T.places[first] == d else 0.0
            along = inner(d, run.gains + t * d, rho)
            cost[d] = N[d * d + d] * w - 2 * along
            for i in range(d):
                rho[i] += N[d * d + i] * w - (along if observed(s, i) else 0.0)
                cost[i] = rho[i]
            if T.places[first] < d:
                for j in range(first, T.starts[m + 1]):
                    add(d, g[j], N + T.places[j] * d, rho)
            for i in range(d):
                cost[i] += rho[i]
                low, high = block(size, s, i)
                total = A[low * d + i] * rho[low]
                for j in range(low + 1, high):
                    total += A[j * d + i] * rho[j]
                T.slopes[m * d + i] = total
            for j in range(width):
                T.sums[m * width + j] += g[j] * cost[T.places[j]]
    return 0


def pair(
    chunk,
    const Py_ssize_t[:, ::1] blocks not None,
    double[:, :] notes not None,
    const Py_ssize_t[::1] starts not None,
    const Py_ssize_t[::1] places not None,
    double[:, :] pushes not None,
    double[:, ::1] slopes not None,
    double[:, ::1] sums not None,
):
    """Step back over a chunk. The symmetric part of `sums`, by tangents, is c."""
    cdef const double[:, :, ::1] steps = chunk.steps
    cdef double[:, ::1] gains = chunk.gains
    cdef Shape s
    cdef Run run
    cdef Py_ssize_t d = blocks.shape[1], n = steps.shape[2], count = starts.shape[0] - 1
    cdef Py_ssize_t width = starts[count], i
    s.d, s.first, s.last, s.n_entries = d, &blocks[0, 0], &blocks[1, 0], 0
    for i in range(d):
        s.n_entries += s.last[i] - s.first[i]
    require(chunk.steps, (s.n_entries, 2, n))
    require(chunk.gains, (n, d))
    require(places.base, (width,))
    require(slopes.base, (count, d))
    require(sums.base, (count, width))
    cdef double[::1] work = np.empty(2 * d * d + d + 1)
    s.work = &work[0]
    run.n, run.stride, run.steps, run.gains = n, n, &steps[0, 0, 0], &gains[0, 0]
    cdef Table shared = table(notes, n, d * d + d + 1), moves = table(pushes, n, width)
    T = Tangents(count, &starts[0], &places[0], moves, &slopes[0, 0], &sums[0, 0])
    mode = flush_subnormals()
    try:
        with nogil:
            if d == 1:
                pair_back(<One*>NULL, &s, run, shared, T)
            elif d == 2:
                pair_back(<Two*>NULL, &s, run, shared, T)
            elif d == 3:
                pair_back(<Three*>NULL, &s, run, shared, T)
            elif d == 4:
                pair_back(<Four*>NULL, &s, run, shared, T)
            elif d == 5:
                pair_back(<Five*>NULL, &s, run, shared, T)
            elif d == 6:
                pair_back(<Six*>NULL, &s, run, shared, T)
            else:
                pair_back(<Large*>NULL, &s, run, shared, T)
    finally:
        restore_mode(mode)
