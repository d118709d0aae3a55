import pickle

import numpy as np
import pytest
from references.kernel_zoo import FULL, assert_close, points

from skgeorge.kernels import ExpKernel
from skgeorge.metrics import Metric


@pytest.mark.parametrize("value", [2.0, [2.0, 4.0], [[2.0, 0.1], [0.1, 4.0]]], ids=str)
def test_against_george(value):
    george = pytest.importorskip("george.metrics")
    ours, theirs = Metric(value, ndim=2), george.Metric(value, ndim=2)
    assert ours.get_parameter_names() == theirs.get_parameter_names()
    assert_close(ours.get_parameter_vector(), theirs.get_parameter_vector())
    assert_close(ours.to_matrix(), theirs.to_matrix())


def test_a_matrix_is_stored_as_its_cholesky_factor_row_by_row():
    L = np.linalg.cholesky(FULL)
    expected = {
        "log_L_0_0": np.log(L[0, 0]),
        "L_0_1": L[1, 0],
        "log_L_1_1": np.log(L[1, 1]),
        "L_0_2": L[2, 0],
        "L_1_2": L[2, 1],
        "log_L_2_2": np.log(L[2, 2]),
    }
    metric = Metric(FULL)
    assert metric.get_parameter_names() == tuple(expected)
    assert metric.get_parameter_dict() == pytest.approx(expected)
    metric["L_0_2"] = L[2, 0] = 5.0
    assert_close(metric.to_matrix(), L @ L.T)


def test_freezing_bounds_repr_and_pickling():
    metric = Metric([1.0, 2.0], axes=[2, 0], bounds=[(-1, 1), (0, 3)])
    metric.freeze_parameter("log_M_0_0")
    for twin in (pickle.loads(pickle.dumps(metric)), eval(repr(metric))):
        assert twin == metric != Metric([1.0, 2.0])
        assert twin.get_parameter_bounds() == [(0, 3)]
    kernel = ExpKernel(metric)
    assert kernel.get_parameter_names() == ("metric:log_M_1_1",)
    kernel.thaw_all_parameters()
    assert kernel.get_parameter_bounds() == [(-1, 1), (0, 3)]


def test_a_kernel_leaves_a_shared_metric_alone():
    metric = Metric(FULL)
    kernel = ExpKernel(metric) + ExpKernel(metric)
    kernel.theta = np.arange(12) / 10
    assert_close(kernel.theta, np.arange(12) / 10)
    assert metric == Metric(FULL)
    X = points(5)
    assert_close(kernel.k1(X), ExpKernel(kernel.k1.metric.to_matrix())(X))


def test_bounds_on_a_matrix_bound_its_factor():
    kernel = ExpKernel([[2.0, 0.1], [0.1, 4.0]], metric_bounds=(1, 9))
    assert_close(kernel.bounds, [[0, np.log(3)], [-3, 3], [0, np.log(3)]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"metric": []}, "a scalar, a vector or a square matrix"),
        ({"metric": np.ones((2, 3))}, "must be square"),
        ({"metric": [[1, 0.5], [0, 1]]}, "must be symmetric"),
        ({"metric": [[1, 2], [2, 1]]}, "eigenvalue -1"),
        ({"metric": -1}, "must be positive"),
        ({"metric": "1"}, "must be real numbers"),
        ({"metric": [1, 2], "ndim": 3}, "for 2 columns"),
        ({"ndim": 0}, "ndim must be"),
        ({"bounds": [(1, 2)]}, "outside its bounds"),
        ({"frozen": ["L_0_1"]}, "unknown parameter"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        Metric(**arguments)
