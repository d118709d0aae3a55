"""What an operation sees: a tile of pairs of points, its operands and its register."""

from .._support.vecmath cimport dot


ctypedef struct Tile:
    Py_ssize_t n
    # Column c of pair j is right[c * right_stride + j], and likewise on the left when
    # `paired`. Otherwise all pairs share one left point, left[c * left_stride].
    const double* left
    const double* right
    Py_ssize_t left_stride
    Py_ssize_t right_stride
    bint paired
    # The pairs in this range join an observation with itself, so share its noise.
    Py_ssize_t same_start
    Py_ssize_t same_stop
    # The first pair's place in the whole matrix.
    Py_ssize_t row
    Py_ssize_t column
    # A backward pass adds derivatives into `sink`: by theta or by the left point's
    # columns; one number for each, or a row of TILE numbers when `per_pair`.
    double* sink
    bint by_input
    bint per_pair
    double* scratch  # room for 3 * n_columns + 4 rows of TILE numbers


cdef extern from "register.h":
    enum: TILE

    ctypedef struct Register:
        double value[TILE]
        double adjoint[TILE]
        double da[TILE]
        double db[TILE]
        double dp0[TILE]
        double dp1[TILE]

    ctypedef Register* Out
    ctypedef double* Row


ctypedef struct Node:
    Tile* tile
    Py_ssize_t n
    const double* a  # the operands' values
    const double* b
    const double* adjoint  # d result / d value
    double* a_adjoint  # NULL where no derivative is wanted
    double* b_adjoint
    const double* p  # tunable parameters
    const Py_ssize_t* targets  # their places in theta; -1 when frozen
    const double* factors  # d log p / d theta, or 1 where p is not logged
    Py_ssize_t n_parameters
    const double* c  # constants
    const Py_ssize_t* columns
    Py_ssize_t n_columns


ctypedef void (*Operation)(const Node*, Register*) noexcept nogil


cdef inline void deposit(
    Tile* tile, Py_ssize_t target, double scale, const double* a, const double* b
) noexcept nogil:
    cdef Row row
    if tile.per_pair:
        row = tile.sink + target * TILE
        for j in range(tile.n):
            row[j] += scale * a[j] * b[j]
    else:
        tile.sink[target] += scale * dot(a, b, tile.n)


cdef inline void emit(
    const Node* x, Py_ssize_t i, double scale, const double* a, const double* b
) noexcept nogil:
    """Report scale * a * b as the derivative by the node's i-th parameter."""
    if not x.tile.by_input and x.targets[i] >= 0:
        deposit(x.tile, x.targets[i], scale * x.factors[i], a, b)


cdef inline void emit_input(
    const Node* x, Py_ssize_t i, double scale, const double* a, const double* b
) noexcept nogil:
    """Report scale * a * b as the derivative by the left point's i-th column."""
    if x.tile.by_input:
        deposit(x.tile, x.columns[i], scale, a, b)
