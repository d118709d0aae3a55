"""The inverse of a small matrix from its factor, where BLAS is mostly overhead.

A strip is HEIGHT rows of a matrix, stored column by column, so that a block of the
result stays in vector registers. L is a Fortran-ordered lower triangle.
"""

from libc.string cimport memcpy, memset

from ..._support.processor cimport LANES, Lanes, load, zeros


cdef enum:
    HEIGHT = 8
    WIDTH = 4  # columns of a block
    PARTS = HEIGHT // LANES


cdef inline void subtract_product(
    Lanes* block,
    Py_ssize_t length,
    const double* strip,
    const double** rows,
    Py_ssize_t stride,
) noexcept nogil:
    """Take the strip times WIDTH transposed rows from a block."""
    cdef Lanes[WIDTH * PARTS] sums
    cdef Lanes values
    cdef Py_ssize_t c, part
    for c in range(WIDTH * PARTS):
        sums[c] = block[c]
    for k in range(length):
        for part in range(PARTS):
            values = load(strip + k * HEIGHT + part * LANES)
            for c in range(WIDTH):
                sums[c * PARTS + part] -= values * rows[c][k * stride]
    for c in range(WIDTH * PARTS):
        block[c] = sums[c]


cdef inline void solve_strip(
    Py_ssize_t n, const double* lower, Py_ssize_t first, double* strip
) noexcept nogil:
    """Multiply a strip by inv(L'). Its columns before `first` count as zero."""
    cdef Lanes[WIDTH * PARTS] block
    cdef const double* rows[WIDTH]
    cdef Py_ssize_t c, part, j = first
    while j < n:
        for c in range(WIDTH):  # past the end, the last column is repeated
            column = min(j + c, n - 1)
            rows[c] = lower + first * n + column
            memcpy(&block[c * PARTS], strip + column * HEIGHT, HEIGHT * sizeof(double))
        subtract_product(block, j - first, strip + first * HEIGHT, rows, n)
        for c in range(min(<Py_ssize_t>WIDTH, n - j)):
            row = lower + j * n + j + c
            for part in range(PARTS):
                for k in range(c):
                    block[c * PARTS + part] -= block[k * PARTS + part] * row[k * n]
                block[c * PARTS + part] *= 1 / row[c * n]
            memcpy(strip + (j + c) * HEIGHT, &block[c * PARTS], HEIGHT * sizeof(double))
        j += WIDTH


cdef inline Py_ssize_t strips_for(Py_ssize_t rows) noexcept nogil:
    return (rows + HEIGHT - 1) // HEIGHT


cdef inline void solve_columns(
    Py_ssize_t n, const double* lower, Py_ssize_t count, double* columns, double* strip
) noexcept nogil:
    """Multiply some columns by inv(L), with room for a strip."""
    for s in range(strips_for(count)):
        own = columns + s * HEIGHT * n
        height = min(<Py_ssize_t>HEIGHT, count - s * HEIGHT)
        memset(strip, 0, n * HEIGHT * sizeof(double))
        for r in range(height):
            for i in range(n):
                strip[i * HEIGHT + r] = own[r * n + i]
        solve_strip(n, lower, 0, strip)
        for r in range(height):
            for i in range(n):
                own[r * n + i] = strip[i * HEIGHT + r]


cdef inline void negated_inverse(
    Py_ssize_t n, const double* lower, double* strips, double* out
) noexcept nogil:
    """Write the lower triangle of -inv(L L'), with room for the strips of inv(L')."""
    cdef Lanes[WIDTH * PARTS] block
    cdef const double* rows[WIDTH]
    cdef Py_ssize_t c, j, top, height
    for s in range(strips_for(n)):
        top, strip = s * HEIGHT, strips + s * HEIGHT * n
        height = min(<Py_ssize_t>HEIGHT, n - top)
        memset(strip + top * HEIGHT, 0, (n - top) * HEIGHT * sizeof(double))
        for r in range(height):
            strip[(top + r) * HEIGHT + r] = 1
        solve_strip(n, lower, top, strip)
        j = 0
        while j < top + height:
            for c in range(WIDTH):
                rows[c] = strips + (j // HEIGHT * n + top) * HEIGHT + j % HEIGHT + c
            for c in range(WIDTH * PARTS):
                block[c] = zeros()
            subtract_product(block, n - top, strip + top * HEIGHT, rows, HEIGHT)
            for c in range(min(<Py_ssize_t>WIDTH, n - j)):
                column = <double*>&block[c * PARTS]
                for r in range(height):
                    out[(j + c) * n + top + r] = column[r]
            j += WIDTH
