"""Find the few rows of a box through which the others reach the rest of the series."""

from blas_integer cimport blas_int
from libc.math cimport fabs, isfinite, sqrt
from scipy.linalg cimport cython_blas as blas
from scipy.linalg cimport cython_lapack as lapack

import numpy as np

cdef object BLAS_INT = np.dtype(f"i{sizeof(blas_int)}")
cdef blas_int PANEL = 32
cdef double CACHED = 40_000  # entries of a sample that stay near the processor
cdef double NEGLIGIBLE = 1e-6  # of the tolerance; smaller entries breed subnormals


def interpolate(list groups not None, const double[::1] weights not None):
    """Write most rows of a matrix as combinations of the others, the skeleton.

    Each group is a list of samples: some columns, their weights, and how many of them
    are to be fitted. Weighted by row and column, the errors' mean square is below 1.

    Return the rows' order, which ends with the sorted skeleton; the coefficients; and
    for each group a row's worst root mean square error on the columns not fitted.
    """
    cdef blas_int a = weights.shape[0], m = 0, total = 0, rank = 0, i, j
    samples, spares = [], []
    for group in groups:
        samples += group
        spares.append(sum([len(scales) - count for _, scales, count in group]))
    for _, scales, count in samples:
        m, total = m + count, total + len(scales)
    cdef double[::1, :] matrix = np.empty((total + 1, a), order="F")
    gather(samples, weights, matrix, m)
    cdef blas_int[::1] pivots = np.arange(a, dtype=BLAS_INT)
    cdef double[::1] work = np.empty(a)
    if a and total:
        if <double>m * a < CACHED:
            rank = small_qr(m, matrix, pivots)
        else:
            rank = large_qr(m, matrix, pivots)
        with nogil:
            regress(m, total - m, rank, matrix, pivots, &work[0])
    errors = []
    for spare in spares:
        errors.append(worst_error(matrix[m : m + spare, rank:]))
        m += spare

    cdef blas_int[::1] places = np.full(a, -1, dtype=BLAS_INT)
    order = np.empty(a, dtype=np.intp)
    coefficients = np.empty((a - rank, rank), order="F")
    cdef Py_ssize_t[::1] rows = order
    cdef double[::1, :] out = coefficients
    cdef blas_int column = 0
    for j in range(rank):
        places[pivots[j]] = j
    for i in range(rank, a):
        rows[i - rank] = pivots[i]
        work[i] = 1 / weights[pivots[i]]
    for j in range(a):
        if places[j] >= 0:
            rows[a - rank + column] = j
            for i in range(rank, a):
                out[i - rank, column] = matrix[places[j], i] * weights[j] * work[i]
            column += 1
    return order, coefficients, errors


cdef int gather(
    list samples, const double[::1] weights, double[::1, :] matrix, Py_ssize_t spare
) except -1:
    """Fill the matrix with the weighted samples, transposed, the fitted ones first."""
    cdef const double[:, ::1] values
    cdef const double[::1] scales
    cdef Py_ssize_t count, width, i, j, fitted = 0
    cdef double entry
    for values, scales, count in samples:
        width = values.shape[1]
        require(values.shape[0] == weights.shape[0])
        require(0 <= count <= width == scales.shape[0])
        for i in range(values.shape[0]):
            for j in range(count):
                entry = values[i, j] * weights[i] * scales[j]
                matrix[fitted + j, i] = 0 if fabs(entry) < NEGLIGIBLE else entry
            for j in range(count, width):
                matrix[spare + j - count, i] = values[i, j] * weights[i] * scales[j]
        fitted, spare = fitted + count, spare + width - count
    return 0


cdef blas_int small_qr(
    blas_int m, double[::1, :] matrix, blas_int[::1] pivots
) except -1:
    """Factor m rows until no column's mean square is above 1, and return the rank."""
    cdef blas_int n = matrix.shape[1], stride = matrix.shape[0], done = 0, step = 1
    cdef blas_int block, taken, left, j
    cdef double limit = sqrt(m), largest
    cdef double[::1] work = np.empty((PANEL + 4) * (n + 1))
    norms, exact, scales = &work[0], &work[n], &work[2 * n]
    with nogil:
        for j in range(n):
            column = &matrix[0, j]
            norms[j] = exact[j] = sqrt(blas.ddot(&m, column, &step, column, &step))
        while done < min(m, n):
            largest = 0
            for j in range(done, n):
                largest = max(largest, norms[j])
            if not largest > limit:
                break
            left, block = n - done, min(4 + done // 4, PANEL, min(m, n) - done)
            lapack.dlaqps(
                &m, &left, &done, &block, &taken, &matrix[0, done], &stride,
                &pivots[done], scales + done, norms + done, exact + done, &work[3 * n],
                &work[4 * n + PANEL], &left,
            )
            for j in range(done, done + taken):
                if not fabs(matrix[j, j]) > limit:
                    return j
            done += taken
    return done


cdef blas_int large_qr(
    blas_int m, double[::1, :] matrix, blas_int[::1] pivots
) except -1:
    """Do the same where LAPACK's own pivoting would run at the speed of memory.

    The Gram matrix of what is left names the pivots of the next six digits, so all the
    work is in matrix products.
    """
    cdef blas_int n = matrix.shape[1], stride = matrix.shape[0], done = 0, step = 1
    cdef blas_int rows, left, taken, rest, block, info, i, j
    cdef double one = 1, zero = 0, limit
    cdef double[::1, :] gram = np.empty((n + PANEL, n), order="F")
    cdef double[::1] work = np.empty(PANEL * n)
    cdef blas_int[::1] chosen = np.empty(n, dtype=BLAS_INT)
    with nogil:
        while done < min(m, n):
            rows, left, corner = m - done, n - done, &matrix[done, done]
            blas.dsyrk(
                "L", "T", &left, &rows, &one, corner, &stride, &zero, &gram[0, 0], &left
            )
            limit = 0
            for j in range(left):
                limit = max(limit, (&gram[0, 0])[j * (left + 1)])
            if not limit > m:
                break
            limit = max(limit * 1e-12, m)
            lapack.dpstrf(
                "L", &left, &gram[0, 0], &left, &chosen[0], &taken, &limit, &work[0],
                &info,
            )
            taken = min(taken, rows)
            if taken == 0:  # the entries are not finite
                break
            for j in range(taken):
                i = chosen[j] - 1
                while i < j:  # it has been swapped out of that place
                    i = chosen[i]
                chosen[j] = i
                blas.dswap(&m, &matrix[0, done + j], &step, &matrix[0, done + i], &step)
                pivots[done + j], pivots[done + i] = pivots[done + i], pivots[done + j]
            block, rest = min(taken, PANEL), left - taken
            lapack.dgeqrt(
                &rows, &taken, &block, corner, &stride, &gram[0, 0], &block, &work[0],
                &info,
            )
            if rest:
                lapack.dgemqrt(
                    "L", "T", &rows, &rest, &taken, &block, corner, &stride,
                    &gram[0, 0], &block, &matrix[done, done + taken], &stride, &work[0],
                    &info,
                )
            done += taken
            if limit == m:
                break
    return done


cdef void regress(
    blas_int m, blas_int spare, blas_int rank, double[::1, :] matrix,
    blas_int[::1] pivots, double* work,
) noexcept nogil:
    """Turn R into coefficients, and the spare rows below it into their errors."""
    cdef blas_int stride = matrix.shape[0], n = matrix.shape[1], rest = n - rank, i, j
    cdef double one = 1, minus = -1
    if rest == 0:
        return
    blas.dtrsm(
        "L", "U", "N", "N", &rank, &rest, &one, &matrix[0, 0], &stride,
        &matrix[0, rank], &stride,
    )
    for i in range(m, m + spare):
        for j in range(n):
            work[j] = matrix[i, pivots[j]]
        for j in range(n):
            matrix[i, j] = work[j]
    blas.dgemm(
        "N", "N", &spare, &rest, &rank, &minus, &matrix[m, 0], &stride,
        &matrix[0, rank], &stride, &one, &matrix[m, rank], &stride,
    )


cdef double worst_error(const double[:, :] errors) except -1:
    cdef double worst = 0, squares
    for j in range(errors.shape[1]):
        squares = 0
        for i in range(errors.shape[0]):
            squares += errors[i, j] * errors[i, j]
        if not isfinite(squares):
            raise np.linalg.LinAlgError("The covariance matrix is not finite.")
        worst = max(worst, squares)
    return sqrt(worst / max(errors.shape[0], 1))


cdef int require(bint condition) except -1:
    if not condition:
        raise ValueError("The samples and their weights do not fit together.")
    return 0
