"""Products of a sparse matrix and long rows, which SciPy does not vectorise."""

from ..._support.vecmath cimport dot
from .products cimport add_rows, require


def add_combinations(
    const double[::1] entries not None,
    const Py_ssize_t[::1] indices not None,
    const Py_ssize_t[::1] starts not None,
    const double[:, ::1] rows not None,
    double[:, ::1] out not None,
):
    """Add a compressed sparse row matrix times `rows` into `out`."""
    cdef Py_ssize_t i, k
    require(entries.shape[0] == indices.shape[0] and rows.shape[1] == out.shape[1])
    require(starts.shape[0] == out.shape[0] + 1 and starts[0] >= 0)
    for i in range(out.shape[0]):
        require(starts[i] <= starts[i + 1] <= indices.shape[0])
    for k in range(starts[0], starts[out.shape[0]]):
        require(0 <= indices[k] < rows.shape[0])
    with nogil:
        for i in range(out.shape[0] if out.shape[1] else 0):
            if starts[i] < starts[i + 1]:
                add_rows(
                    starts[i + 1] - starts[i],
                    rows.shape[1],
                    &entries[starts[i]],
                    &indices[starts[i]],
                    &rows[0, 0],
                    &out[i, 0],
                )


def sample_products(
    const double[:, ::1] left not None,
    const double[:, ::1] rows not None,
    const Py_ssize_t[:, ::1] indices not None,
    double[:, ::1] out not None,
):
    """Write the product of each row of `left` with the rows that it has indices of."""
    cdef Py_ssize_t i, k
    require(left.shape[0] == indices.shape[0] == out.shape[0])
    require(left.shape[1] == rows.shape[1] > 0 and indices.shape[1] == out.shape[1])
    for i in range(out.shape[0]):
        for k in range(out.shape[1]):
            require(0 <= indices[i, k] < rows.shape[0])
    with nogil:
        for i in range(out.shape[0]):
            for k in range(out.shape[1]):
                out[i, k] = dot(&left[i, 0], &rows[indices[i, k], 0], rows.shape[1])
