"""The Kalman filter's state, a row of independent blocks, and one step's matrices."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport sqrt

from .rows cimport Terms, combine
from ..._engine.tile cimport Row

# Small states get loops of a length known to the compiler, which keeps them in
# registers. A pointer to one of these types says which length is meant.
ctypedef struct One:
    double entries[1]
ctypedef struct Two:
    double entries[4]
ctypedef struct Three:
    double entries[9]
ctypedef struct Four:
    double entries[16]
ctypedef struct Five:
    double entries[25]
ctypedef struct Six:
    double entries[36]
ctypedef struct Large:
    double entries[1]

ctypedef fused Size:
    One
    Two
    Three
    Four
    Five
    Six
    Large


ctypedef struct Shape:
    Py_ssize_t d
    Py_ssize_t n_entries
    const Py_ssize_t* first  # for each coordinate, where its block starts
    const Py_ssize_t* last  # and where the next one does
    const double* amplitudes  # for each coordinate
    double* work  # six d x d matrices


ctypedef struct Run:
    Py_ssize_t n
    Py_ssize_t k  # data columns
    const double* steps
    Py_ssize_t stride  # between its rows, which may be longer than this run
    double* variances  # (n,): the noise, then the variance of each datum given the past
    double* residuals  # (n, k): the data, then what the past did not predict of them
    double* gains  # (n, d), or NULL
    double* trail  # (n + 1, d + k, d): the state before each step and after the last


cdef inline int require(array, shape) except -1:
    if array is None or array.shape != shape:
        raise ValueError(f"The filter needs an array of the shape {shape}.")
    return 0


cdef inline Py_ssize_t length(Size* size, const Shape* s) noexcept nogil:
    if Size is Large:
        return s.d
    else:
        return <Py_ssize_t>sqrt(sizeof(size.entries) // sizeof(double))


cdef inline double* room(Size* own, const Shape* s, Py_ssize_t index) noexcept nogil:
    """Return a matrix of zeros, on the stack if it is small."""
    cdef Py_ssize_t d = length(own, s)
    cdef double* out = own.entries
    if Size is Large:
        out = s.work + index * d * d
    for i in range(d * d):
        out[i] = 0
    return out


cdef inline (Py_ssize_t, Py_ssize_t) block(
    Size* size, const Shape* s, Py_ssize_t i
) noexcept nogil:
    """Return a range that covers the nonzero part of row or column i of A."""
    if Size is Large:
        return s.first[i], s.last[i]
    else:
        return 0, length(size, s)


cdef inline bint together(
    Size* size, const Shape* s, Py_ssize_t i, Py_ssize_t j
) noexcept nogil:
    """Return whether j, from the range that `block` gave for i, is in its block."""
    return Size is Large or i == j or s.first[i] == s.first[j]


cdef inline int listen(Size* size, const Shape* s, Py_ssize_t t) except -1 nogil:
    """Hear Ctrl-C within a chunk, if the state is so large that one takes seconds."""
    if Size is Large and s.d * s.n_entries >= 1 << 18 and t % 32 == 0:
        with gil:
            PyErr_CheckSignals()
    return 0


cdef inline bint observed(const Shape* s, Py_ssize_t i) noexcept nogil:
    return i == 0 or s.first[i] == i


cdef inline void multiply(
    Size* size, const Shape* s, const double* A, bint transposed,
    Py_ssize_t width, const double* X, Row out
) noexcept nogil:
    """out = A X or A' X, for X of the shape (d, width)."""
    cdef Py_ssize_t d = length(size, s), i, low, high
    cdef Py_ssize_t down = 1 if transposed else d, across = d if transposed else 1
    for i in range(d):
        low, high = block(size, s, i)
        weights = A + i * down + low * across
        terms = Terms(high - low, weights, across, X + low * width, width)
        combine(terms, width, out + i * width)


cdef inline void load(
    Size* size, const Shape* s, const Run* run, Py_ssize_t t, double* A, double* Q
) noexcept nogil:
    cdef Py_ssize_t d = length(size, s), i, j, low, high
    cdef const double* entry = run.steps + t
    for i in range(d):
        low, high = block(size, s, i)
        for j in range(low, high):
            if together(size, s, i, j):
                A[i * d + j] = entry[0]
                if Q:
                    Q[i * d + j] = s.amplitudes[i] * entry[run.stride]
                entry += 2 * run.stride
