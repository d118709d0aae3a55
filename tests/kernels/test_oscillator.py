"""The oscillator against celerite2 and mpmath, above all around Q = 1/2."""

import mpmath as mp
import numpy as np
import pytest
from references.kernel_zoo import assert_close

from skgeorge.kernels import Matern32Kernel, SHOKernel

LAGS = np.concatenate([[1e-9, 1e-4], np.geomspace(0.01, 12, 16)])
BESIDE_A_HALF = [0.5 + s * 10.0**-k for k in (1, 2, 4, 8, 13) for s in (-1, 1)]


def exact(log_period, log_quality, lag):
    phase, Q = 2 * mp.pi * lag / mp.exp(log_period), mp.exp(log_quality)
    eta = mp.sqrt(1 - 1 / (4 * Q**2))
    swing = mp.cos(eta * phase) + phase * mp.sinc(eta * phase) / (2 * Q)
    return mp.re(mp.exp(-phase / (2 * Q)) * swing)


@pytest.mark.parametrize("Q", [1e-5, 0.01, 0.5, *BESIDE_A_HALF, 3, 1e5])
def test_against_mpmath(Q):
    kernel = SHOKernel(0.4, np.log(Q))
    found = np.column_stack(
        [
            kernel(LAGS, [0.0]),
            kernel.get_gradient(LAGS, [0.0])[:, 0],
            kernel.get_x1_gradient(LAGS, [0.0])[:, 0],
        ]
    )
    expected = []
    with mp.workdps(60):
        for lag in LAGS:
            at, h = mp.matrix([*kernel.theta, lag]), mp.mpf(10) ** -25
            moved = [exact(*(at + h * mp.eye(3)[:, i])) for i in range(3)]
            expected.append([value := exact(*at), *((x - value) / h for x in moved)])
    for ours, theirs in zip(found.T, np.array(expected, dtype=float).T):
        assert_close(ours, theirs, 1e-13)


@pytest.mark.parametrize("Q", [0.1, 0.45, 0.55, 0.5**0.5, 20])
def test_against_celerite2(Q):
    terms = pytest.importorskip("celerite2.terms")
    expected = terms.SHOTerm(sigma=1.0, rho=1.7, Q=Q).get_value(LAGS)
    assert_close(SHOKernel(np.log(1.7), np.log(Q))([0.0], LAGS)[0], expected)


def test_critical_damping_is_matern_three_halves():
    critical = SHOKernel(np.log(2 * np.pi / np.sqrt(3)), np.log(0.5))
    assert_close(critical(LAGS), Matern32Kernel(1.0)(LAGS), 1e-14)
