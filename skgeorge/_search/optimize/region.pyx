"""The trust region's arithmetic: the quadratic model, and a radius for each entry."""

cimport cython
from libc.math cimport fabs, isfinite, isnan
from libc.string cimport memcpy

from .box_qp cimport BoxSolver, has_factor

import numpy as np

cdef double POOR = 0.25, FAIR = 0.6, GOOD = 0.75  # gains, as shares of those predicted
cdef double GROWTH = 3, CUT = 0.4  # of a radius
cdef double WIDEST = 3, NARROWEST = 1e-9  # radii, in units
cdef double FLATTEST = 1e-10  # a curvature, in units
cdef enum:
    MEMORY = 3  # steps whose change of gradient corrects the curvature


@cython.final
cdef class TrustRegion:
    """Its caller evaluates, and decides when to stop.

    `ridge` has the share of each entry's curvature that may be rounding error.
    """

    cdef Py_ssize_t size, n_secants
    cdef BoxSolver box
    cdef const double[::1] ridge, theta, gradient, unit
    cdef double value, gain
    cdef double[::1] radius, step, predicted, change
    cdef double[::1] expected  # the gradient after the step
    cdef double[:, ::1] steps, changes  # the last few, in a ring
    cdef double[:, ::1] plain, updated, spare  # curvatures, before and after BFGS
    cdef bint is_centred
    cdef bint is_corrected  # whether `updated` predicted the last step better

    def __cinit__(self, const double[::1] ridge not None):
        size = self.size = ridge.shape[0]
        cdef double[:, ::1] rows = np.ones((4 + 2 * MEMORY, size))
        cdef double[:, :, ::1] matrices = np.empty((3, size, size))
        self.ridge, self.box = ridge, BoxSolver(size)
        self.radius, self.step, self.expected = rows[0], self.box.step, rows[1]
        self.predicted, self.change = rows[2], rows[3]
        self.steps, self.changes = rows[4 : 4 + MEMORY], rows[4 + MEMORY :]
        self.plain, self.updated, self.spare = matrices[0], matrices[1], matrices[2]

    cdef int require(self, bint condition) except -1:
        if not (condition and self.size):
            raise ValueError("The trust region's arrays do not fit together.")
        return 0

    def move_to(self, theta, here, unit, const double[:, :] curvature not None):
        """Centre the model on the score `here`."""
        self.is_centred, self.theta, self.unit = False, theta, unit
        self.value, self.gradient = here.value, here.gradient
        self.require(
            self.theta.shape[0] == self.unit.shape[0] == self.gradient.shape[0]
            == curvature.shape[0] == curvature.shape[1] == self.size
        )
        self.is_centred = True
        for i in range(self.size):
            for j in range(self.size):
                self.plain[i, j] = curvature[i, j]
        self.make_definite(self.plain)
        copy(self.plain, self.updated)
        for k in range(max(self.n_secants - MEMORY, 0), self.n_secants):
            self.bfgs(self.steps[k % MEMORY], self.changes[k % MEMORY])
        if self.n_secants:
            self.make_definite(self.updated)

    cdef int make_definite(self, double[:, ::1] matrix) except -1:
        """Move a matrix a little so that it factors, whatever rounding did to it."""
        ridge = self.change
        copy(matrix, self.spare)
        for i in range(self.size):
            ridge[i] = self.ridge[i] * fabs(matrix[i, i])
            ridge[i] += FLATTEST / (self.unit[i] * self.unit[i])
            self.spare[i, i] += ridge[i]
        if not has_factor(self.size, &self.spare[0, 0]):
            reflect(np.asarray(matrix), np.asarray(ridge), np.asarray(self.unit))
        for i in range(self.size):
            matrix[i, i] += ridge[i]
        return 0

    cdef void bfgs(self, const double[::1] step, const double[::1] observed) noexcept:
        """Update with Powell's damping (Nocedal and Wright, procedure 18.2)."""
        cdef double weight = 1
        predicted, change = self.predicted, self.change
        for i in range(self.size):
            predicted[i] = dot(&self.updated[i, 0], step)
        expected, seen = dot(&predicted[0], step), dot(&observed[0], step)
        if not expected > 0:
            return
        if seen < expected / 5:
            weight, seen = 0.8 * expected / (expected - seen), expected / 5
        for i in range(self.size):
            change[i] = weight * observed[i] + (1 - weight) * predicted[i]
        for i in range(self.size):
            gained, lost = change[i] / seen, predicted[i] / expected
            for j in range(self.size):
                self.updated[i, j] += gained * change[j] - lost * predicted[j]

    cdef double predict(self, const double[:, ::1] curvature) noexcept:
        """Return the gain that a curvature expects of the step."""
        cdef double gain = 0
        for i in range(self.size):
            change = dot(&curvature[i, 0], self.step)
            gain += self.step[i] * (self.gradient[i] - 0.5 * change)
        return gain

    cdef bint is_held(self, Py_ssize_t i) noexcept:
        return fabs(self.step[i]) > 0.99 * self.radius[i] * self.unit[i]

    def propose(self, const double[:, :] box not None):
        """Return the next theta to try, and the gain that seems to be left."""
        self.require(self.is_centred and (box.shape[0], box.shape[1]) == (self.size, 2))
        cdef double[::1] target = np.empty(self.size)
        cdef double hidden = 0, widest = 0
        curvature = self.updated if self.is_corrected else self.plain
        for i in range(self.size):
            most = self.radius[i] * self.unit[i]
            self.box.low[i] = max(box[i, 0] - self.theta[i], -most)
            self.box.high[i] = min(box[i, 1] - self.theta[i], most)
        self.box.maximise(self.gradient, curvature)
        self.gain = self.predict(curvature)
        for i in range(self.size):
            target[i] = min(max(self.theta[i] + self.step[i], box[i, 0]), box[i, 1])
            self.expected[i] = self.gradient[i] - dot(&curvature[i, 0], self.step)
            widest = max(widest, self.radius[i])
            # A small radius hides gain, unless rounding error is what made it small.
            if self.is_held(i) and self.radius[i] < 1:
                hidden += fabs(self.expected[i] * self.unit[i])
        if isnan(self.gain):
            return target.base, self.gain
        left = min(self.gain + 0.5 * hidden, 1e3 * self.gain)
        return target.base, 0.0 if widest < NARROWEST else left

    def judge(self, there):
        """Adapt the radii to the score of a proposal, and return whether it gained."""
        cdef double gained = there.value - self.value, longest = 0
        self.require(self.is_centred)
        for i in range(self.size):
            longest = max(longest, fabs(self.step[i] / self.unit[i]))
        if isfinite(gained):
            miss = fabs(self.predict(self.updated) - gained)
            self.is_corrected = miss <= fabs(self.predict(self.plain) - gained)
        if not gained > 0 or there.curvature is None:
            self.narrow(CUT * longest)
            return False
        cdef const double[:] gradient = there.gradient
        self.require(gradient.shape[0] == self.size)
        cdef bint any_overshot = False
        for i in range(self.size):
            any_overshot |= self.overshot(i, gradient[i], gained)
        if gained < POOR * self.gain and not any_overshot:
            self.narrow(longest / 2)
        else:
            for i in range(self.size):
                is_onward = gradient[i] * self.step[i] > 0
                if self.overshot(i, gradient[i], gained):
                    self.radius[i] = fabs(self.step[i] / self.unit[i]) / 2
                elif self.is_held(i) and (is_onward or gained > FAIR * self.gain):
                    self.radius[i] = min(GROWTH * self.radius[i], WIDEST)
        for i in range(self.size):
            self.steps[self.n_secants % MEMORY, i] = self.step[i]
            self.changes[self.n_secants % MEMORY, i] = self.gradient[i] - gradient[i]
        self.n_secants += 1
        return True

    cdef bint overshot(self, Py_ssize_t i, double gradient, double gained) noexcept:
        """Return whether an entry went past its top, and so cost much of the gain."""
        surprise = (self.expected[i] - gradient) * self.step[i]
        is_past = gradient * self.step[i] <= 0
        return is_past and surprise > self.gain / 2 and gained < GOOD * self.gain

    cdef void narrow(self, double most) noexcept:
        for i in range(self.size):
            self.radius[i] = min(self.radius[i], most)


cdef inline double dot(const double* a, const double[::1] b) noexcept:
    cdef double total = 0
    for i in range(b.shape[0]):
        total += a[i] * b[i]
    return total


cdef inline void copy(const double[:, ::1] matrix, double[:, ::1] out) noexcept:
    memcpy(&out[0, 0], &matrix[0, 0], out.shape[0] * out.shape[1] * sizeof(double))


cdef reflect(matrix, ridge, unit):
    """Make the eigenvalues positive, or without finite ones, take the units' matrix."""
    if not np.isfinite(matrix).all():
        matrix[:], ridge[:] = np.diag(1 / unit**2), 0
        return
    root = np.sqrt(np.abs(matrix.diagonal()) + ridge)
    values, vectors = np.linalg.eigh(matrix / root / root[:, None])
    vectors *= root[:, None]
    matrix[:] = (vectors * (np.abs(values) + 1e-9)) @ vectors.T
