"""The Kalman filter over a run of steps, and the two passes back over that run.

The state is a row of independent blocks, and what is observed, h'x, is the sum of
their first coordinates. `steps[e, 0]` and `steps[e, 1]` hold A and Q / amplitude for
the blocks' e-th entry, counted row by row. Infinite noise marks a time without data.

A `state` has the covariance P in its first d rows, then a mean for each data column.
"""

import numpy as np

from blas_integer cimport blas_int
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from scipy.linalg.cython_lapack cimport dgeqr2

from .blocks cimport (
    Five, Four, Large, One, Run, Shape, Six, Size, Three, Two,
    block, length, listen, load, multiply, observed, require, room, together,
)
from .rows cimport Terms, add, combine, inner, mirror, put, transpose
from ..._engine.tile cimport Row
from ..._support.vecmath cimport dot

# A state that decays through a long gap would stay subnormal, and so be slow.
from ..._engine.sweep import Flushing


cdef inline double condition(
    Size* size, const Shape* s, double noise, Row P, Row gain, Row row
) noexcept nogil:
    """Condition P on one datum. Return its variance, or zero if rounding hides that."""
    cdef Py_ssize_t d = length(size, s), pivot = 0, i, j
    cdef double largest = P[0], variance
    put(d, 1, P, row)
    for i in range(1, d):
        if observed(s, i):
            add(d, 1, P + i * d, row)
            if P[i * d + i] > largest:
                pivot, largest = i, P[i * d + i]
    variance = noise + row[0]
    for i in range(1, d):
        if observed(s, i):
            variance += row[i]
    put(d, 1 / variance, row, gain)
    for i in range(d):
        add(d, -gain[i], row, P + i * d)
    mirror(d, P)

    # That subtraction cancels most in the row of the largest block. The row also
    # follows from P h = noise * gain, however small the noise.
    put(d, noise, gain, row)
    for i in range(d):
        if i != pivot and observed(s, i):
            add(d, -1, P + i * d, row)
    for i in range(d):
        if i == pivot:
            row[i] = noise * gain[i]
            for j in range(d):
                if j != i and observed(s, j):
                    row[i] -= row[j]
            for j in range(d):
                P[i * d + j] = P[j * d + i] = row[j]
    return variance if max(4 * DBL_EPSILON * largest, 0.0) < variance < INFINITY else 0


cdef bint forward(Size* size, Shape shape, Run run, double* state) except -1 nogil:
    cdef Size a, b, c, e, f, g
    cdef const Shape* s = &shape
    cdef Py_ssize_t d = length(size, s), k = run.k, t, i, column
    cdef double* A = room(&a, s, 0)
    cdef double* Q = room(&b, s, 1)
    cdef double* P = room(&c, s, 2)
    cdef double* AP = room(&e, s, 3)
    cdef double* gain = room(&f, s, 4)
    cdef double* row = room(&g, s, 5)
    cdef double* means = state + d * d
    put(d * d, 1, state, P)
    for t in range(run.n):
        listen(size, s, t)
        load(size, s, &run, t, A, Q)
        multiply(size, s, A, False, d, P, AP)
        transpose(d, AP)
        multiply(size, s, A, False, d, AP, P)
        add(d * d, 1, Q, P)
        if run.variances[t] == INFINITY:
            mirror(d, P)
            for i in range(d):
                gain[i] = 0
        else:
            run.variances[t] = condition(size, s, run.variances[t], P, gain, row)
            if run.variances[t] == 0:
                return False
        for column in range(k):
            multiply(size, s, A, False, 1, means + column * d, row)
            residual = run.residuals[t * k + column]
            for i in range(d):
                if observed(s, i):
                    residual -= row[i]
            run.residuals[t * k + column] = residual
            for i in range(d):
                means[column * d + i] = row[i] + residual * gain[i]
        if run.gains:
            put(d, 1, gain, run.gains + t * d)
            kept = run.trail + (t + 1) * (d + k) * d
            put(d * d, 1, P, kept)
            for column in range(k):
                put(d, 1, means + column * d, kept + (d + column) * d)
    put(d * d, 1, P, state)
    return True


cdef inline void absorb(
    Size* size, const Shape* s, const double* gain, Py_ssize_t width, Row X, Row sums
) noexcept nogil:
    """sums = gain' X, then X -= h sums: the transpose of a datum's update."""
    cdef Py_ssize_t d = length(size, s), i
    combine(Terms(d, gain, 1, X, width), width, sums)
    for i in range(d):
        if observed(s, i):
            add(width, -1, sums, X + i * width)


cdef int backward(
    Size* size, Shape shape, Run run, double weight, double* adjoint, double* seeds,
    double* noise_seeds, double* notes
) except -1 nogil:
    """`adjoint` holds N, then each column's r: the later data's curvature and slope."""
    cdef Size a, b, c, e, f, g
    cdef const Shape* s = &shape
    cdef Py_ssize_t d = length(size, s), k = run.k, t, i, j, column, low, high
    cdef double* A = room(&a, s, 0)
    cdef double* N = room(&b, s, 1)
    cdef double* NA = room(&c, s, 2)
    cdef double* by_A = room(&e, s, 3)
    cdef double* by_Q = room(&f, s, 4)
    cdef double* row = room(&g, s, 5)
    cdef double by_noise
    cdef double* note = NULL
    put(d * d, 1, adjoint, N)
    for t in range(run.n - 1, -1, -1):
        listen(size, s, t)
        load(size, s, &run, t, A, NULL)
        gain, P = run.gains + t * d, run.trail + t * (d + k) * d
        precision = 1 / run.variances[t]
        # One side at a time, so that the second removes the rounding of the first.
        absorb(size, s, gain, d, N, row)
        diagonal = precision + inner(d, gain, row)
        by_noise = -weight * diagonal
        if notes:
            note = notes + t * (d * d + d + 1 + k * (2 * d + 1))
            for i in range(d):
                note[d * d + i] = diagonal - row[i] if observed(s, i) else -row[i]
            note[d * d + d] = diagonal
        transpose(d, N)
        absorb(size, s, gain, d, N, row)
        for i in range(d):
            if observed(s, i):
                for j in range(d):
                    if observed(s, j):
                        N[i * d + j] += precision
        if notes:
            put(d * d, 1, N, note)
            note += d * d + d + 1
        multiply(size, s, A, True, d, N, NA)
        transpose(d, NA)
        for i in range(d):
            low, high = block(size, s, i)
            combine(Terms(d, NA + i * d, 1, P + low, d), high - low, row)
            for j in range(low, high):
                by_A[i * d + j] = -weight * row[j - low]
                by_Q[i * d + j] = -weight * N[i * d + j]
        multiply(size, s, A, True, d, NA, N)

        for column in range(k):
            r = adjoint + (d + column) * d
            solved = precision * run.residuals[t * k + column] - inner(d, gain, r)
            by_noise += solved * solved
            for i in range(d):
                row[i] = r[i] + solved if observed(s, i) else r[i]
            multiply(size, s, A, True, 1, row, r)
            for j in range(d):
                smoothed = P[(d + column) * d + j] + inner(d, P + j * d, r)
                low, high = block(size, s, j)
                for i in range(low, high):
                    by_A[i * d + j] += row[i] * smoothed
                    by_Q[i * d + j] += row[i] * row[j]
                if notes:
                    note[j], note[d + j] = row[j], smoothed
            if notes:
                note[2 * d] = solved
                note += 2 * d + 1
        noise_seeds[t] = 0.5 * by_noise
        entry = seeds + t
        for i in range(d):
            low, high = block(size, s, i)
            for j in range(low, high):
                if together(size, s, i, j):
                    entry[0] = by_A[i * d + j]
                    entry[run.n] = 0.5 * s.amplitudes[i] * by_Q[i * d + j]
                    entry += 2 * run.n
    put(d * d, 1, N, adjoint)
    return 0


cdef void compress(
    blas_int d, blas_int rows, blas_int stride, double* B, double* work
) noexcept nogil:
    """Replace a Fortran-ordered B by a triangle with the same B'B."""
    cdef blas_int info, i, j
    dgeqr2(&rows, &d, B, &stride, work, work + d, &info)
    for j in range(d):
        for i in range(j + 1, rows):
            B[j * stride + i] = 0


cdef Py_ssize_t count_spans(const Py_ssize_t[:, ::1] spans, Py_ssize_t n) except -1:
    if spans is None:
        return 1
    require(spans.base, (max(spans.shape[0], 1), 2))
    for i in range(spans.shape[0]):
        if not 0 <= spans[i, 0] < spans[i, 1] <= n:
            raise ValueError("The filter needs spans within its chunk.")
    return spans.shape[0]


cdef inline Run narrowed(
    Run run, Py_ssize_t d, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    run.n = stop - start
    run.steps += start
    run.variances += start
    run.residuals += start * run.k
    if run.gains:
        run.gains += start * d
        run.trail += start * (d + run.k) * d
    return run


cdef class Filter:
    """The passes over a state with these blocks. Threads may share it."""

    cdef Shape shape
    cdef const Py_ssize_t[:, ::1] blocks
    cdef double[::1] scales

    def __init__(self, const Py_ssize_t[:, ::1] blocks not None, amplitudes):
        """`blocks` has the rows `Shape.first` and `Shape.last`."""
        cdef Shape* s = &self.shape
        cdef Py_ssize_t i
        s.d, s.n_entries = blocks.shape[1], 0
        self.blocks, self.scales = blocks, np.empty(s.d)
        s.first, s.last, s.amplitudes = &blocks[0, 0], &blocks[1, 0], &self.scales[0]
        waiting = iter(amplitudes)
        for i in range(s.d):
            self.scales[i] = next(waiting) if observed(s, i) else self.scales[i - 1]
            s.n_entries += s.last[i] - s.first[i]

    cdef object lend(self, Shape* s):
        """Fill in one call's shape, and return the owner of its room for work."""
        work = bytearray(6 * self.shape.d * self.shape.d * sizeof(double))
        s[0] = self.shape
        s.work = <double*><char*>work
        return work

    cdef Run view(self, chunk) except *:
        """Point into the arrays of a chunk, which the caller keeps alive."""
        cdef const double[:, :, ::1] steps = chunk.steps
        cdef double[::1] variances = chunk.variances
        cdef double[:, ::1] residuals = chunk.residuals, gains = chunk.gains
        cdef double[:, :, ::1] trail = chunk.trail
        cdef Run run
        run.n, run.k = residuals.shape[0], residuals.shape[1]
        run.stride = run.n
        n, d = run.n, self.shape.d
        require(chunk.steps, (self.shape.n_entries, 2, n))
        require(chunk.variances, (n,))
        run.steps, run.variances = &steps[0, 0, 0], &variances[0]
        run.residuals = &residuals[0, 0] if run.k else NULL
        run.gains = run.trail = NULL
        if gains is not None:
            require(chunk.gains, (n, d))
            require(chunk.trail, (n + 1, d + run.k, d))
            run.gains, run.trail = &gains[0, 0], &trail[0, 0, 0]
        return run

    def advance(
        self, chunk, double[:, :, ::1] states not None,
        const Py_ssize_t[:, ::1] spans=None
    ):
        """Filter a chunk in place. Return whether every variance was positive.

        Each span of rows, by default only the whole, moves its own one of `states`.
        """
        cdef Run whole = self.view(chunk), run = whole
        cdef Shape s
        cdef Py_ssize_t count = count_spans(spans, whole.n), i
        cdef bint positive = True
        _work = self.lend(&s)
        require(states.base, (count, s.d + run.k, s.d))
        with Flushing(True), nogil:
            if run.trail:
                put((s.d + run.k) * s.d, 1, &states[0, 0, 0], run.trail)
            for i in range(count):
                if spans is not None:
                    run = narrowed(whole, s.d, spans[i, 0], spans[i, 1])
                x = &states[i, 0, 0]
                if s.d == 1:
                    positive &= forward(<One*>NULL, s, run, x)
                elif s.d == 2:
                    positive &= forward(<Two*>NULL, s, run, x)
                elif s.d == 3:
                    positive &= forward(<Three*>NULL, s, run, x)
                elif s.d == 4:
                    positive &= forward(<Four*>NULL, s, run, x)
                elif s.d == 5:
                    positive &= forward(<Five*>NULL, s, run, x)
                elif s.d == 6:
                    positive &= forward(<Six*>NULL, s, run, x)
                else:
                    positive &= forward(<Large*>NULL, s, run, x)
        return positive

    def differentiate(
        self, chunk, double weight, double[:, ::1] adjoint not None,
        double[:, ::1] notes=None
    ):
        """Return the score's derivatives by a filtered chunk's steps and noise.

        `notes` receives what `information.pyx` needs, and is described there.
        """
        cdef Run run = self.view(chunk)
        cdef Shape s
        cdef double* kept = NULL
        _work = self.lend(&s)
        require(chunk.gains, (run.n, s.d))
        require(adjoint.base, (s.d + run.k, s.d))
        if notes is not None:
            require(notes.base, (run.n, s.d * s.d + s.d + 1 + run.k * (2 * s.d + 1)))
            kept = &notes[0, 0]
        cdef double[:, :, ::1] by_steps = np.empty((s.n_entries, 2, run.n))
        cdef double[::1] by_noise = np.empty(run.n)
        x, steps, noise = &adjoint[0, 0], &by_steps[0, 0, 0], &by_noise[0]
        with Flushing(True), nogil:
            if s.d == 1:
                backward(<One*>NULL, s, run, weight, x, steps, noise, kept)
            elif s.d == 2:
                backward(<Two*>NULL, s, run, weight, x, steps, noise, kept)
            elif s.d == 3:
                backward(<Three*>NULL, s, run, weight, x, steps, noise, kept)
            elif s.d == 4:
                backward(<Four*>NULL, s, run, weight, x, steps, noise, kept)
            elif s.d == 5:
                backward(<Five*>NULL, s, run, weight, x, steps, noise, kept)
            elif s.d == 6:
                backward(<Six*>NULL, s, run, weight, x, steps, noise, kept)
            else:
                backward(<Large*>NULL, s, run, weight, x, steps, noise, kept)
        return by_steps.base, by_noise.base

    def smooth(
        self, chunk, double[:, ::1] later not None, bint linked,
        const Py_ssize_t[::1] rows not None, const double[:, :, ::1] probes not None,
        const Py_ssize_t[:, ::1] spans=None, double[:, :, ::1] marks=None,
        bint resume=False
    ):
        """Carry what later data say back over a chunk, and read it at some rows.

        The columns of `later` are each data column's r; if `linked`, d more that carry
        an identity matrix back from one of `rows` to the one before; and then none, or
        more than d, for a root of N. N itself would lose twice the digits.

        At the end of each span, its one of `marks` receives the first columns of
        `later`, or with `resume` supplies them. A root has only d columns there.

        For each row's probes p, return p' times the first two groups, and p' N p[0].
        """
        cdef Run run = self.view(chunk)
        cdef Shape shape
        _work = self.lend(&shape)
        cdef const Shape* s = &shape
        cdef Py_ssize_t d = s.d, k = run.k, width = later.shape[1], t, i, j, span
        cdef Py_ssize_t plain = k + d * linked, roots = width - plain, free = plain + d
        cdef Py_ssize_t at = rows.shape[0] - 1, n_probes = probes.shape[1]
        cdef Py_ssize_t count = count_spans(spans, run.n), start = 0, stop = run.n
        require(chunk.gains, (run.n, d))
        require(probes.base, (at + 1, n_probes, d))
        require(later.base, (d, max(width, plain + d + 1) if roots else width))
        if spans is not None:
            require(marks.base, (count, d, marks.shape[2]))
        cdef double[:, :, ::1] linear = np.empty((at + 1, n_probes, plain))
        cdef double[:, ::1] quadratic = np.zeros((at + 1, n_probes))
        cdef double[:, ::1] scratch = np.empty((d + 2, width))
        cdef double* A = room(<Large*>s.work, s, 0)
        cdef double* X = &later[0, 0]
        cdef double* Y = &scratch[2, 0]
        cdef double* sums = &scratch[0, 0]
        with Flushing(True), nogil:
            for span in range(count - 1, -1, -1):
                if spans is not None:
                    start, stop = spans[span, 0], spans[span, 1]
                    for i in range(d):
                        for j in range(min(width, marks.shape[2])):
                            if resume:
                                X[i * width + j] = marks[span, i, j]
                            else:
                                marks[span, i, j] = X[i * width + j]
                for t in range(stop - 1, start - 1, -1):
                    if at >= 0 and rows[at] == t:
                        for j in range(n_probes):
                            own = sums + min(j, 1) * width
                            terms = Terms(d, &probes[at, j, 0], 1, X, width)
                            combine(terms, width, own)
                            for i in range(plain):
                                linear[at, j, i] = own[i]
                            if roots:
                                quadratic[at, j] = inner(
                                    roots, own + plain, sums + plain
                                )
                        at -= 1
                        for i in range(d * linked):
                            for j in range(d):
                                X[i * width + k + j] = i == j
                    if run.variances[t] < INFINITY:
                        absorb(<Large*>NULL, s, run.gains + t * d, width, X, sums)
                        precision = 1 / run.variances[t]
                        for i in range(d):
                            if observed(s, i):
                                add(k, precision, run.residuals + t * k, X + i * width)
                                if roots:
                                    X[i * width + free] = sqrt(precision)
                        free += 1
                    listen(<Large*>NULL, s, t)
                    load(<Large*>NULL, s, &run, t, A, NULL)
                    multiply(<Large*>NULL, s, A, True, width, X, Y)
                    X, Y = Y, X
                    if roots and (free == width or t == start):
                        compress(d, roots, width, X + plain, Y)
                        free = plain + d
            if X != &later[0, 0]:
                put(d * width, 1, X, &later[0, 0])
        return linear.base, quadratic.base

    def simulate(
        self, chunk, double[:, ::1] x not None, const double[:, :, ::1] normal not None
    ):
        """Advance draws of the state, (d, k), and add h'x to the chunk's data."""
        cdef Run run = self.view(chunk)
        cdef Shape shape
        _work = self.lend(&shape)
        cdef const Shape* s = &shape
        cdef Py_ssize_t d = s.d, k = run.k, t, i, j, m
        require(x.base, (d, k))
        require(normal.base, (run.n, d, k))
        cdef double[:, ::1] moved = np.empty((d, k))
        cdef double* A = room(<Large*>s.work, s, 0)
        cdef double* L = room(<Large*>s.work, s, 1)
        with Flushing(True), nogil:
            for t in range(run.n):
                listen(<Large*>NULL, s, t)
                load(<Large*>NULL, s, &run, t, A, L)
                multiply(<Large*>NULL, s, A, False, k, &x[0, 0], &moved[0, 0])
                for i in range(d):  # a Cholesky factor of Q, which may be singular
                    for j in range(s.first[i], i + 1):
                        rest = L[i * d + j]
                        for m in range(s.first[i], j):
                            rest -= L[i * d + m] * L[j * d + m]
                        if j < i:
                            rest = rest / L[j * d + j] if L[j * d + j] else 0
                        elif rest > 1e-14 * fabs(L[i * d + i]):
                            rest = sqrt(rest)
                        else:
                            rest = 0
                        L[i * d + j] = rest
                        add(k, rest, &normal[t, j, 0], &moved[i, 0])
                    if observed(s, i):
                        add(k, 1, &moved[i, 0], run.residuals + t * k)
                put(d * k, 1, &moved[0, 0], &x[0, 0])


def contract(const double[:, :, ::1] seeds, const double[:, :, ::1] steps):
    """Return the sums of seeds * steps over the entries of A, and over those of Q."""
    cdef double by_A = 0, by_Q = 0
    require(steps.base, (seeds.shape[0], 2, seeds.shape[2]))
    with nogil:
        for e in range(seeds.shape[0]):
            by_A += dot(&seeds[e, 0, 0], &steps[e, 0, 0], steps.shape[2])
            by_Q += dot(&seeds[e, 1, 0], &steps[e, 1, 0], steps.shape[2])
    return by_A, by_Q
