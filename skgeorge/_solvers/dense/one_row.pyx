"""A prediction at one row, and its gradient, as a single compiled call each."""

from ..._engine.sweep cimport PAIRED, RECTANGLE, Sweep
from ..._engine.tape cimport Worker
from ..._support.processor cimport flush_subnormals, restore_mode
from .linalg cimport solve_vector

import numpy as np


cdef Worker worker_for(program, points, weights, lower):
    """`lower` is the factor of K, or None if no variance is wanted."""
    n = points.table.shape[1]
    if len(weights) != n or not (lower is None or lower.shape == (n, n)):
        raise ValueError("The arrays given to the dense solver do not fit together.")
    return Worker(program.code.subtree(program.root).tape, program.theta, {})


def predict(program, query, points, weights, lower, bint noise):
    """Return the mean, of shape (1, k), and the variance (R&W, algorithm 2.1)."""
    worker = worker_for(program, points, weights, lower)
    cdef Sweep across = Sweep(worker, query.table, points.table, RECTANGLE, False, 0, 1)
    cdef const double[:, :] columns = weights
    cdef const double[::1, :] factor = lower
    cdef Py_ssize_t n = across.n
    cdef double[:, ::1] mean = np.zeros((1, columns.shape[1]))
    cdef double[::1] cross = np.empty(n)
    cdef double variance, explained = 0
    with nogil:
        write(across, &cross[0])
        for k in range(columns.shape[1]):
            for i in range(n):
                mean[0, k] += cross[i] * columns[i, k]
    if lower is None:
        return mean.base, None
    with nogil:
        solve_vector("N", n, &factor[0, 0], &cross[0])
        for i in range(n):
            explained += cross[i] * cross[i]
    write(own_sweep(worker, query, noise), &variance)
    return mean.base, np.array([variance - explained])


def predict_gradient(program, query, points, weights, lower):
    """Return the derivatives by the table's columns: a row for each column of weights.

    With `lower`, a last row has those of the variance.
    """
    worker = worker_for(program, points, weights, lower)
    cdef Sweep across = Sweep(worker, query.table, points.table, RECTANGLE, False, 0, 1)
    cdef Sweep own = own_sweep(worker, query, True)
    cdef const double[:, :] columns = weights
    cdef const double[::1, :] factor = lower
    cdef Py_ssize_t n = across.n, count = columns.shape[1]
    cdef bint with_variance = lower is not None
    cdef double[:, ::1] out = np.zeros((count + with_variance, worker.tape.n_columns))
    cdef double[::1] seed = np.empty(n)
    with nogil:
        for k in range(count):
            for i in range(n):
                seed[i] = columns[i, k]
            contract(across, &seed[0], &out[k, 0])
        if with_variance:
            write(across, &seed[0])
            solve_vector("N", n, &factor[0, 0], &seed[0])
            solve_vector("T", n, &factor[0, 0], &seed[0])
            for i in range(n):
                seed[i] *= -2
            contract(across, &seed[0], &out[count, 0])
            seed[0] = 2  # k(x, x) changes through both its arguments
            contract(own, &seed[0], &out[count, 0])
    return out.base


cdef Sweep own_sweep(Worker worker, query, bint noise):
    if query.table.shape[1] != 1:
        raise ValueError("The query must be one row.")
    return Sweep(worker, query.table, query.table, PAIRED, noise, 0, 1)


cdef int write(Sweep sweep, double* out) except -1 nogil:
    mode = flush_subnormals()
    sweep.write(out, False)
    restore_mode(mode)
    return 0


cdef int contract(Sweep sweep, const double* seed, double* sums) except -1 nogil:
    mode = flush_subnormals()
    sweep.add_contraction(seed, True, sums)
    restore_mode(mode)
    return 0
