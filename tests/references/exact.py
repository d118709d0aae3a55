"""Gaussian-process algebra in 80 digits, for problems that rounding would spoil."""

import mpmath as mp
import numpy as np

DIGITS = 80


def matern(order, length=1):
    """The Matérn kernel with nu = order + 1/2."""
    factors = [(1,), (1, 1), (3, 3, 1), (15, 15, 6, 1)][order]

    def kernel(a, b):
        z = mp.sqrt(2 * order + 1) * abs(a - b) / length
        return sum(c * z**i for i, c in enumerate(factors)) / factors[0] * mp.exp(-z)

    return kernel


def oscillator(period, quality):
    def kernel(a, b):
        s, damping = 2 * mp.pi * abs(a - b) / period, 1 / (2 * mp.mpf(quality))
        angle = mp.sqrt(1 - damping**2) * s
        swing = mp.cos(angle) + damping * s * mp.sinc(angle)
        return mp.re(mp.exp(-damping * s) * swing)

    return kernel


def spline(a, b):
    near = min(abs(a), abs(b)) if a * b > 0 else 0
    return abs(a - b) * near**2 / 2 + near**3 / mp.mpf(3)


class Posterior:
    """The answers for a kernel, given as a function of two times, and one noise."""

    @mp.workdps(DIGITS)
    def __init__(self, kernel, times, noise):
        self.kernel, self.times = kernel, [mp.mpf(t) for t in times]
        self.lower = []
        for i, a in enumerate(self.times):
            row = self._whiten([kernel(a, b) for b in self.times[:i]])
            self.lower.append([*row, mp.sqrt(kernel(a, a) + noise - mp.fdot(row, row))])

    def _whiten(self, values):
        white = []
        for value, row in zip(values, self.lower):
            white.append((mp.mpf(value) - mp.fdot(zip(row, white))) / row[-1])
        return white

    @mp.workdps(DIGITS)
    def draw(self, rng):
        normal = rng.normal(size=len(self.lower))
        return np.array([float(mp.fdot(zip(row, normal))) for row in self.lower])

    @mp.workdps(DIGITS)
    def score(self, y):
        white = self._whiten(y)
        return -mp.fdot(white, white) / 2 - sum(mp.log(row[-1]) for row in self.lower)

    @mp.workdps(DIGITS)
    def predict(self, y, query):
        white, answers = self._whiten(y), []
        for a in map(mp.mpf, query):
            cross = self._whiten([self.kernel(a, b) for b in self.times])
            variance = self.kernel(a, a) - mp.fdot(cross, cross)
            answers.append((mp.fdot(cross, white), variance))
        return np.array(answers, dtype=float).T
