"""One evaluation of the likelihood on few rows, as a single compiled call.

It does what `posterior.score` and `DenseSolver.score` do together. The factor is the
solver's own, bit for bit, so a theta that it accepts can be conditioned on.
"""

cimport cython
from cpython.mem cimport PyMem_Free
from libc.math cimport INFINITY, log, sqrt
from libc.string cimport memcpy, memset

from ..._engine.sweep cimport TRIANGLE, Sweep
from ..._engine.tape cimport Worker, aligned, allocate
from ..._engine.tile cimport Row
from ..._support.processor cimport flush_subnormals, restore_mode
from ..._support.vecmath cimport dot
from .linalg cimport factor_in_place, log_determinant_of, solve_vector
from .strips cimport HEIGHT, negated_inverse, solve_columns, strips_for

import numpy as np

from ..base import CURVED_TARGETS, HIDDEN_BASIS, Score, require_definite


@cython.final
cdef class DenseStep:
    """A program without hooks, its points and noise, the targets Y and the basis H.

    `jacobian` has the derivatives of the noise by any further parameters.
    """

    cdef tuple arguments
    cdef Sweep sweep
    cdef const double[:] noise
    cdef const double[:, :] Y, H, jacobian
    # Rows, basis columns, targets, the kernel's parameters, and all the parameters
    cdef Py_ssize_t n, q, n_targets, n_theta, size
    cdef Py_ssize_t skip, n_chosen  # the targets that the curvature is taken from
    cdef bint is_busy
    cdef double squares
    cdef void* memory
    cdef double* strips
    cdef double* lower
    cdef double* seed
    cdef double* white  # the orthonormal columns of inv(L) H, then the residuals
    cdef double* weights  # inv(L') times those
    cdef double* chosen
    cdef double* tangents

    def __cinit__(self, program, points, noise, Y, H, jacobian=None):
        self.arguments = program, points, noise, Y, H, jacobian
        self.noise, self.Y, self.H, self.jacobian = noise, Y, H, jacobian
        n = self.n = self.noise.shape[0]
        self.q, self.n_targets = self.H.shape[1], self.Y.shape[1]
        worker = Worker(program.code.subtree(program.root).tape, program.theta, {})
        self.sweep = Sweep(worker, points.table, points.table, TRIANGLE, True, 0, n)
        self.size = self.n_theta = worker.tape.n_theta
        if jacobian is not None:
            self.size += self.jacobian.shape[1]
        if not (
            self.sweep.n == self.Y.shape[0] == self.H.shape[0] == n
            and (jacobian is None or self.jacobian.shape[0] == n)
            and self.n_targets > 0
        ):
            raise ValueError("The arrays given to the dense step do not fit together.")
        self.skip = (self.n_targets - 1) // <Py_ssize_t>CURVED_TARGETS + 1
        self.n_chosen = (self.n_targets - 1) // self.skip + 1
        width = self.q + self.n_targets
        n_columns = 2 * n + 2 * width + self.n_chosen * (1 + self.size)
        height = HEIGHT * strips_for(n)
        self.memory = allocate(n * (height + n_columns) * sizeof(double))
        self.strips = <double*>aligned(self.memory)
        self.lower = self.strips + n * height
        self.seed = self.lower + n * n
        self.white = self.seed + n * n
        self.weights = self.white + n * width
        self.chosen = self.weights + n * width
        self.tangents = self.chosen + n * self.n_chosen

    def __dealloc__(self):
        PyMem_Free(self.memory)

    cdef DenseStep claim(self, const double[::1] theta):
        """Return this step, or a copy if another thread is using it."""
        if theta.shape[0] != self.n_theta:
            raise ValueError(f"theta must have {self.n_theta} entries.")
        cdef DenseStep step = DenseStep(*self.arguments) if self.is_busy else self
        step.is_busy = True
        return step

    def regress(self, const double[::1] theta not None):
        """Return the log density, and the sum of the squared whitened residuals."""
        step = self.claim(theta)
        try:
            return step.log_density(theta), step.squares
        finally:
            step.is_busy = False

    def score(
        self, const double[::1] theta not None, double offset, double floor, bint curved
    ):
        """Return the log density plus `offset`, and its derivatives above `floor`."""
        step = self.claim(theta)
        try:
            if (value := step.log_density(theta) + offset) < floor:
                return Score(value, np.empty(0))
            return Score(value, *step.derivatives(curved))
        finally:
            step.is_busy = False

    cdef double log_density(self, const double[::1] theta) except? -1:
        """R&W's eq. 2.45, with Gram-Schmidt in place of the QR factors of the basis."""
        cdef Py_ssize_t n = self.n, q = self.q, width = q + self.n_targets
        cdef double log_determinant, square = 1
        cdef bint is_definite
        self.sweep.worker.set_theta(&theta[0] if self.n_theta else NULL)
        with nogil:
            mode = flush_subnormals()
            self.sweep.write(self.lower, False)
            restore_mode(mode)
            for i in range(n):
                self.lower[i * n + i] += self.noise[i]
            is_definite = factor_in_place(n, self.lower)
        if not is_definite:
            require_definite(False)
        with nogil:
            for c in range(width):
                for i in range(n):
                    self.white[c * n + i] = self.H[i, c] if c < q else self.Y[i, c - q]
            solve_columns(n, self.lower, width, self.white, self.strips)
            log_determinant, self.squares = log_determinant_of(n, self.lower), 0
            for c in range(width):
                column = self.white + c * n
                for _ in range(2):  # the second pass takes out what rounding left
                    self.project_out(min(c, q), column)
                square = dot(column, column, n)
                if c >= q:
                    self.squares += square
                elif 0 < square < INFINITY:
                    log_determinant += log(square)
                    multiply(n, 1 / sqrt(square), column)
                else:
                    raise np.linalg.LinAlgError(HIDDEN_BASIS)
        return -0.5 * (self.squares + self.n_targets * log_determinant)

    cdef void project_out(self, Py_ssize_t count, double* column) noexcept nogil:
        """Take the first orthonormal columns out of another."""
        for c in range(count):
            unit = self.white + c * self.n
            add(self.n, -dot(unit, column, self.n), unit, column)

    cdef tuple derivatives(self, bint curved):
        cdef double[::1] gradient = np.zeros(self.size)
        cdef double[:, ::1] curvature = np.zeros((self.size, self.size))
        if self.size:
            with nogil:
                mode = flush_subnormals()
                self.make_seed()
                self.contract(&gradient[0], curved)
                if curved:
                    self.add_information(&curvature[0, 0])
                restore_mode(mode)
        return gradient.base, curvature.base if curved else None

    cdef void make_seed(self) noexcept nogil:
        """The weights' outer product less n_targets inv(K), its diagonal halved."""
        n, width = self.n, self.q + self.n_targets
        memcpy(self.weights, self.white, n * width * sizeof(double))
        multiply(n * self.q, sqrt(self.n_targets), self.weights)
        for c in range(width):
            solve_vector("T", n, self.lower, self.weights + c * n)
        negated_inverse(n, self.lower, self.strips, self.seed)
        for j in range(n):
            column = self.seed + j * n + j
            multiply(n - j, self.n_targets, column)
            for c in range(width):
                weights = self.weights + c * n + j
                add(n - j, weights[0], weights, column)
            column[0] *= 0.5

    cdef int contract(self, double* gradient, bint with_tangents) except -1 nogil:
        """R&W's eq. 5.9. A tangent is a derivative of K times a target's weights."""
        n, k = self.n, self.n_chosen
        for c in range(k):
            weights = self.weights + (self.q + c * self.skip) * n
            memcpy(self.chosen + c * n, weights, n * sizeof(double))
        if with_tangents:
            memset(self.tangents, 0, k * self.n_theta * n * sizeof(double))
            self.sweep.add_tangents(k, self.chosen, self.seed, self.tangents, gradient)
        else:
            self.sweep.add_contraction(self.seed, False, gradient)
        for by in range(self.n_theta, self.size):
            for i in range(n):
                rate = self.jacobian[i, by - self.n_theta]
                gradient[by] += rate * self.seed[i * n + i]
                for c in range(k):
                    self.tangent(c, by)[i] = rate * self.chosen[c * n + i]
        return 0

    cdef double* tangent(self, Py_ssize_t target, Py_ssize_t by) noexcept nogil:
        """Those of the kernel come first, for all the chosen targets."""
        if by < self.n_theta:
            return self.tangents + (target * self.n_theta + by) * self.n
        return self.tangents + (by * self.n_chosen + target) * self.n

    cdef void add_information(self, double* curvature) noexcept nogil:
        """The chosen targets' `average_information`, scaled up to all of them."""
        n, size, count = self.n, self.size, self.n_chosen * self.size
        cdef double share = 0.5 * self.n_targets / self.n_chosen
        solve_columns(n, self.lower, count, self.tangents, self.strips)
        for c in range(count):
            self.project_out(self.q, self.tangents + c * n)
        for c in range(self.n_chosen):
            for i in range(size):
                for j in range(i + 1):
                    entry = share * dot(self.tangent(c, i), self.tangent(c, j), n)
                    curvature[i * size + j] += entry
                    curvature[j * size + i] = curvature[i * size + j]


cdef inline void multiply(Py_ssize_t n, double factor, double* values) noexcept nogil:
    for i in range(n):
        values[i] *= factor


cdef inline void add(
    Py_ssize_t n, double factor, const double* values, Row out
) noexcept nogil:
    for i in range(n):
        out[i] += factor * values[i]
