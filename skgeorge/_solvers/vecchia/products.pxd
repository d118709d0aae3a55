"""Products of long rows that lie scattered in memory, which BLAS would have to copy."""

from ..._engine.tile cimport Row
from ..._support.processor cimport LANES, Lanes, load, total, zeros

cdef enum:
    # The sums of a patch and their operands just fill sixteen registers.
    TALL = 4
    WIDE = 3


cdef inline void multiply_patch(
    Py_ssize_t length, const double** a, const double** b, Row out
) noexcept nogil:
    """Write the products of TALL rows with WIDE rows."""
    cdef Lanes sums[TALL * WIDE]
    cdef Py_ssize_t whole = length // LANES, step, i, j, k
    for i in range(TALL * WIDE):
        sums[i] = zeros()
    for step in range(whole):
        k = step * LANES
        for i in range(TALL):
            for j in range(WIDE):
                sums[i * WIDE + j] += load(a[i] + k) * load(b[j] + k)
    for i in range(TALL * WIDE):
        out[i] = total(sums[i])
    for k in range(whole * LANES, length):
        for i in range(TALL):
            for j in range(WIDE):
                out[i * WIDE + j] += a[i][k] * b[j][k]


cdef inline void subtract_gram(
    Py_ssize_t n,
    Py_ssize_t length,
    const double** rows,
    double* out,
    Py_ssize_t down,
    Py_ssize_t across,
) noexcept nogil:
    """Subtract the products of n rows from a lower triangle with these strides."""
    cdef const double* a[TALL]
    cdef const double* b[WIDE]
    cdef double patch[TALL * WIDE]
    cdef Py_ssize_t top = 0, left, i, j
    while top < n:
        for i in range(TALL):
            a[i] = rows[min(top + i, n - 1)]
        left = 0
        while left < min(top + TALL, n):
            for j in range(WIDE):
                b[j] = rows[min(left + j, n - 1)]
            multiply_patch(length, a, b, patch)
            for i in range(top, min(top + TALL, n)):
                for j in range(left, min(left + WIDE, i + 1)):
                    out[i * down + j * across] -= patch[(i - top) * WIDE + j - left]
            left += WIDE
        top += TALL


cdef inline void add_rows(
    Py_ssize_t n,
    Py_ssize_t length,
    const double* factors,
    const Py_ssize_t* indices,
    const double* rows,
    Row out,
) noexcept nogil:
    """Add n multiples of rows, four at a time so that `out` is seldom written."""
    for group in range(n // 4):
        f, at = factors + 4 * group, indices + 4 * group
        a, b = rows + at[0] * length, rows + at[1] * length
        c, d = rows + at[2] * length, rows + at[3] * length
        for k in range(length):
            out[k] += f[0] * a[k] + f[1] * b[k] + f[2] * c[k] + f[3] * d[k]
    for i in range(n - n % 4, n):
        a = rows + indices[i] * length
        for k in range(length):
            out[k] += factors[i] * a[k]


cdef inline int require(bint condition) except -1:
    if not condition:
        raise ValueError("The arrays given to the Vecchia loops do not fit together.")
    return 0
