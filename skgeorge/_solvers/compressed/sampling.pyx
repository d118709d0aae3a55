"""Draw the entries from which a box's skeleton is found, and those that check it."""

cimport cython
from blas_integer cimport blas_int
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, log2, pow, sqrt
from libc.stdint cimport uint64_t
from scipy.linalg cimport cython_blas as blas

import numpy as np

cdef double FINEST = 1 / 32.0  # of a box's width; draws by count see to what is nearer
cdef double MOST_OCTAVES = 24


cdef inline double uniform(uint64_t* state) noexcept nogil:
    """Knuth's linear congruential generator."""
    state[0] = state[0] * 6364136223846793005ULL + 1442695040888963407ULL
    return (state[0] >> 11) / 9007199254740992.0


@cython.final
cdef class Outside:
    """Those of some sorted rows, with these times, that lie outside start:stop.

    The box's own times run from `begin` to `end`. A sample thins out geometrically from
    it: by count, which follows clusters, and by distance, which finds stragglers. The
    draws are the same in every run.
    """

    cdef const Py_ssize_t[::1] rows
    cdef const double[::1] times
    cdef Py_ssize_t size, low, high
    cdef double begin, end
    cdef set taken
    cdef list drawn
    cdef uint64_t state

    def __cinit__(
        self, rows, times, Py_ssize_t start, Py_ssize_t stop, double begin, double end
    ):
        if len(rows) != len(times):
            raise ValueError("The rows and their times do not fit together.")
        self.rows, self.times, self.size = rows, times, len(rows)
        self.low, self.high = self.find(start), self.find(stop)
        self.begin, self.end = begin, end
        self.taken, self.state = set(), start + stop

    def draw(self, Py_ssize_t count, Py_ssize_t spare):
        """Return rows that were not drawn before, and how many are to be fitted.

        Each side gives about `count` of those, and `spare` others to check the fit.
        Near an end of the series, the other side gives more.
        """
        self.drawn = []
        count += max(count - min(self.low, self.size - self.high), 0) * 2 // 3
        self.side(self.low - 1, -1, self.low, count, spare)
        self.side(self.high, 1, self.size - self.high, count, spare)
        fitted = len(self.drawn)
        self.side(self.low - 1, -1, self.low, spare, 0)
        self.side(self.high, 1, self.size - self.high, spare, 0)
        return np.array(self.drawn, dtype=np.intp), fitted

    cdef Py_ssize_t find(self, Py_ssize_t row) noexcept:
        cdef Py_ssize_t low = 0, high = self.size, middle
        while low < high:
            middle = (low + high) // 2
            if self.rows[middle] < row:
                low = middle + 1
            else:
                high = middle
        return low

    cdef void side(
        self,
        Py_ssize_t first,
        Py_ssize_t step,
        Py_ssize_t length,
        Py_ssize_t count,
        Py_ssize_t slack,
    ):
        """Draw from the `length` rows that begin at `first` and go on by `step`."""
        cdef Py_ssize_t i, far = (count + 4) // 5, near = count - 2 * far
        cdef Py_ssize_t inside = self.high - self.low
        cdef double reach = min(2 * max(inside, count), length), least, most
        if length <= count + slack:
            for i in range(length):
                self.take(first, step, length, i)
            return
        for _ in range(2):  # under a short length, only the very nearest count
            self.take(first, step, length, 0)
        for i in range(1, near):
            self.take(first, step, length, self.between(1, reach, i, near) - 1)
        for i in range(far):
            self.take(first, step, length, self.between(reach, length, i, far) - 1)
        gap = fabs(self.times[first] - (self.end if step > 0 else self.begin))
        most = gap + self.distance(first, step, length - 1)
        least = gap + self.distance(first, step, self.beyond(first, step, length, 0))
        least = max(least, FINEST * (self.end - self.begin))
        if 0 < least < most:
            if slack == 0:  # a check leaves out no octave, however few rows it has
                far = max(far, <Py_ssize_t>min(log2(most / least), MOST_OCTAVES))
            for i in range(far):
                reach = self.between(least, most, i, far) - gap
                self.take(first, step, length, self.beyond(first, step, length, reach))
        self.take(first, step, length, length * uniform(&self.state))

    cdef double between(
        self, double low, double high, Py_ssize_t i, Py_ssize_t count
    ) noexcept:
        """Return a number in the i-th of `count` geometric steps from low to high."""
        return low * pow(high / low, (i + uniform(&self.state)) / count)

    cdef double distance(
        self, Py_ssize_t first, Py_ssize_t step, Py_ssize_t offset
    ) noexcept:
        return fabs(self.times[first + step * offset] - self.times[first])

    cdef Py_ssize_t beyond(
        self, Py_ssize_t first, Py_ssize_t step, Py_ssize_t length, double distance
    ) noexcept:
        """Return the offset of the first row beyond a distance, or of the last row."""
        cdef Py_ssize_t low = 0, high = length - 1, middle
        if high > 0 and self.distance(first, step, 1) > distance:
            return 1
        while low < high:
            middle = (low + high) // 2
            if self.distance(first, step, middle) <= distance:
                low = middle + 1
            else:
                high = middle
        return low

    cdef void take(
        self, Py_ssize_t first, Py_ssize_t step, Py_ssize_t length, double wanted
    ):
        """Draw the next row from an offset on, or else the first, whose time is new.

        A tied row would repeat a column, and so pass any check.
        """
        cdef Py_ssize_t offset, row, left
        for offset in (min(<Py_ssize_t>wanted, length - 1), 0):
            while offset < length:
                row, left = first + step * offset, length - offset
                if self.times[row] not in self.taken:
                    self.taken.add(self.times[row])
                    self.drawn.append(self.rows[row])
                    return
                offset += max(self.beyond(row, step, left, 0), 1)


def blend(
    const double[:, :, ::1] gradients not None,
    const double[::1] weights not None,
    Py_ssize_t fitted,
    const double[::1] row_weights not None,
    const double[::1] tolerances not None,
    double ulps,
    Py_ssize_t repeats,
):
    """Turn a sample of derivatives into one of their random sums.

    Each fitted column gives `repeats` sums to fit, and every column one to check. A
    derivative counts in units of its tolerance, or of `ulps` roundings if that is more.
    """
    cdef Py_ssize_t a = gradients.shape[0], m = gradients.shape[1]
    cdef Py_ssize_t p = gradients.shape[2], count = fitted * repeats, i, j, k
    cdef uint64_t state = m + repeats
    cdef double size
    sizes = row_weights.shape[0], weights.shape[0], tolerances.shape[0]
    if sizes != (a, m, p) or not (0 <= fitted <= m and p > 0 and repeats > 0):
        raise ValueError("The derivatives and their weights do not fit together.")
    blended = np.empty((a, count + m))
    cdef double[::1, :] shares = np.empty((p, repeats + 1), order="F")
    cdef double[::1, :] sums = np.empty((a, repeats + 1), order="F")
    cdef double[:, ::1] out = blended
    cdef blas_int rows = a, width = p, stride = m * p, wanted = repeats + 1
    cdef double one = 1, zero = 0
    with nogil:
        for j in range(m if a else 0):
            for k in range(p):
                size = 0
                for i in range(0, a, 4):
                    size = max(size, fabs(gradients[i, j, k]) * row_weights[i])
                size = max(ulps * DBL_EPSILON * size, tolerances[k] / weights[j])
                for i in range(wanted):
                    shares[k, i] = (2 * uniform(&state) - 1) / size
            blas.dgemm(
                "T", "N", &rows, &wanted, &width, &one, <double*>&gradients[0, j, 0],
                &stride, &shares[0, 0], &width, &zero, &sums[0, 0], &rows,
            )
            for i in range(a):
                out[i, count + j] = sums[i, repeats]
                for k in range(repeats if j < fitted else 0):
                    out[i, j * repeats + k] = sums[i, k]
    return blended, np.full(count + m, 1 / sqrt(p)), count
