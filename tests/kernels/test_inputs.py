"""Ordinary inputs of every type give the float64 answer; bad ones say what is wrong."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from references.kernel_zoo import ZOO, assert_close, points
from scipy import sparse
from sklearn.gaussian_process import kernels as sk

from skgeorge import kernels as K
from skgeorge.metrics import Metric

X = np.round(3 * points(9))


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


FORMS = {
    "list": lambda A: A.tolist(),
    "integers": lambda A: A.astype(int),
    "float32": lambda A: A.astype(np.float32),
    "big_endian": lambda A: A.astype(">f8"),
    "objects": lambda A: A.astype(object),
    "frame": pd.DataFrame,
    "nullable_frame": lambda A: pd.DataFrame(A).astype("Int64"),
    "read_only": read_only,
    "fortran": np.asfortranarray,
    "strided": lambda A: np.repeat(A, 2, axis=1)[:, ::2],
    "reversed": lambda A: A[::-1].copy()[::-1],
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_input(form):
    A, B = FORMS[form](X), FORMS[form](X[:4])
    for name in ("arithmetic", "warped", "with_foreign"):
        kernel = ZOO[name][0]
        assert kernel(A).dtype == np.float64
        assert_close(kernel(A, B), kernel(X, X[:4]), 0)
        assert_close(kernel.diag(A), kernel.diag(X), 0)
        assert_close(kernel(A, None, True)[1], kernel(X, None, True)[1], 0)
    assert np.array_equal(A, X)


def test_a_vector_is_points_on_one_axis():
    kernel = K.Matern32Kernel(2.0)
    assert_close(kernel(X[:, 0], X[:3, 1]), kernel(X[:, :1], X[:3, 1:2]), 0)


def test_arguments_may_be_arrays():
    def build(form):
        periodic = K.ExpSine2Kernel(form(2.0), frozen=np.array(["gamma"]))
        trend = K.PolynomialKernel(order=form(2)) + K.SplineKernel(form(0.5))
        return periodic * trend ** form(2)

    assert_close(build(np.atleast_1d).get_gradient(X), build(float).get_gradient(X), 0)


def test_results_are_fresh_arrays():
    kernel = K.ConstantKernel()
    for method in (kernel, kernel.diag, kernel.get_gradient):
        method(X)[:] = 7
        assert (method(X) == 1).all()


def test_threads_may_share_a_kernel():
    kernel = ZOO["cauchy-ard"][0] + ZOO["arithmetic"][0]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(kernel.get_gradient, [X] * 8))
    assert_close(results, [kernel.get_gradient(X)] * 8, 0)


REFUSED = {
    "X contains NaN in row 1": lambda: K.ExpKernel()([0, np.nan]),
    "Y contains infinity": lambda: K.ExpKernel()([0], [np.inf]),
    "X contains NaN": lambda: K.WhiteKernel().diag([np.nan]),
    "X is complex": lambda: K.ExpKernel()([1j]),
    "holds text": lambda: K.ExpKernel()(["a"]),
    "holds dates": lambda: K.ExpKernel()(pd.date_range("2000", periods=2)),
    r"X has the shape \(2, 2, 2\)": lambda: K.ExpKernel()(np.ones((2, 2, 2))),
    "3 columns and the other has 2": lambda: K.ExpKernel()(X, X[:, :2]),
    "ndim=2, but X has 3 columns": lambda: K.CosineKernel(ndim=2)(X),
    "metric is for 2 columns, but ExpKernel sees 3": lambda: K.ExpKernel([1, 2])(X),
    "metric is for 2 columns, but axes or ndim": lambda: K.ExpKernel([1, 2], ndim=3),
    "axes=3 of ExpKernel is out of range": lambda: K.ExpKernel(axes=3)(X),
    "axes=2 is out of range": lambda: K.ExpKernel(axes=2, ndim=2),
    "axes=-1 is out of range": lambda: K.ExpKernel(axes=-1),
    "repeated axis": lambda: K.ExpKernel(axes=[0, 0]),
    "axes must be a column number": lambda: K.ExpKernel(axes=0.5),
    "Give it in one place": lambda: K.ExpKernel(Metric(axes=0), axes=1),
    "metric must be positive": lambda: K.ExpKernel([1.0, -1.0]),
    "zero or negative": lambda: K.ExpKernel().set_params(metric=0)(X),
    "metric must be finite": lambda: K.ExpKernel(np.nan),
    "positive definite": lambda: K.ExpKernel([[1, 2], [2, 1]]),
    r"block=\(1, 0\) is reversed": lambda: K.ExpKernel(block=(1, 0)),
    "block must be one": lambda: K.ExpKernel(block=[(0, 1), (0, 1)])(X),
    "nu must be a positive": lambda: K.MaternKernel(nu=0),
    "order must be a whole": lambda: K.PolynomialKernel(order=1.5),
    "offset has 2 entries": lambda: K.LinearKernel(offset=[1, 2])(X),
    "variance has 2 entries": lambda: K.NeuralNetworkKernel([1, 2])(X),
    "noise_level must be positive": lambda: K.WhiteKernel(-1.0),
    "log_period must be a single": lambda: K.CosineKernel([1, 2]),
    "log_period=800 is a logarithm": lambda: K.CosineKernel(800),
    "SHOKernel works on one column": lambda: K.SHOKernel()(X),
    "ChangepointKernel works on one column": lambda: K.ChangepointKernel()(X),
    "must be positive and finite, not -1": lambda: -1 * K.ExpKernel(),
    "exponent must not be negative": lambda: K.ExpKernel() ** -1,
    "fractional exponent": lambda: (K.DotProductKernel() ** 0.5)(X),
    "metric_bounds=.* is reversed": lambda: K.ExpKernel(metric_bounds=(2, 0.5)),
    "not logarithms": lambda: K.ExpKernel(metric_bounds=(-1, 1)),
    "3 pairs for 2": lambda: K.ExpKernel([1, 1], metric_bounds=[(0.1, 2)] * 3),
    "unknown parameter 'period'": lambda: K.CosineKernel(bounds={"period": (0, 1)}),
    "unknown parameter 'x'": lambda: K.CosineKernel().freeze_parameter("x"),
    "unknown parameter 'gama'": lambda: K.ExpSine2Kernel().set_params(frozen=["gama"]),
    "frozen must be a list of names, not": lambda: K.ExpKernel(frozen=None),
    "frozen must be a list of names from": lambda: K.ExpSine2Kernel(frozen="gamma"),
    "length_scale of RBF must be positive": lambda: (K.ExpKernel() + sk.RBF(-1.0))(X),
    "noise_level of WhiteKernel": lambda: (K.ExpKernel() + sk.WhiteKernel(-1.0))(X),
    "must have 1 entries": lambda: K.ExpKernel().set_parameter_vector([1, 2]),
    "vector, must be finite": lambda: K.ExpKernel().clone_with_theta([np.nan]),
    "when Y is None": lambda: K.ExpKernel()(X, X, eval_gradient=True),
    "equally many rows": lambda: K.ExpKernel().get_value(X, X[:2], diag=True),
    "scale returned 3 numbers": lambda: K.ScaledKernel(scale=abs)(X),
    "warp returned the shape": lambda: K.WarpedKernel(warp=np.sum)(X),
    "result of warp contains NaN": lambda: K.WarpedKernel(warp=lambda A: A * np.nan)(X),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(ValueError, match=message):
        REFUSED[message]()


def test_wrong_types():
    with pytest.raises(IndexError, match="no parameter 1 among 1"):
        K.ExpKernel()[1]
    with pytest.raises(TypeError, match="toarray"):
        K.ExpKernel()(sparse.csr_array(X))
    with pytest.raises(TypeError, match="k2 must be a kernel"):
        K.Sum(K.ExpKernel(), 2.0)
    with pytest.raises(TypeError, match="warp must be a function"):
        K.WarpedKernel(K.ExpKernel(), 2.0)
    with pytest.raises(TypeError, match="unsupported operand"):
        K.ExpKernel() + None


def test_a_refused_vector_changes_nothing():
    kernel = 2.0 * K.ExpKernel(3.0)
    with pytest.raises(ValueError, match="does not fit a float"):
        kernel.theta = [1.0, 1000.0]
    assert kernel == 2.0 * K.ExpKernel(3.0)
