"""A call never gets the program of a kernel as it was before an edit."""

import gc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.gaussian_process import kernels as sk

from skgeorge import kernels as K
from skgeorge._engine import calls
from skgeorge._engine.compile import compile_kernel
from skgeorge.metrics import Metric

X = np.random.default_rng(0).normal(size=(5, 2))

EDITS = {
    "set_params": lambda k: k.set_params(k1__k1__metric=3.0),
    "theta": lambda k: setattr(k, "theta", k.theta + 0.1),
    "operand": lambda k: setattr(k, "k1", K.CosineKernel()),
    "class": lambda k: setattr(k.k1.k1, "__class__", K.Matern32Kernel),
    "array": lambda k: k.k1.k1.metric.fill(5.0),
    "list": lambda k: k.k1.k1.axes.reverse(),
    "nested list": lambda k: k.k1.k1.block[0].__setitem__(1, 0.0),
    "metric": lambda k: k.k1.k2.metric.set_parameter(0, 1.0),
    "theirs": lambda k: k.k2.length_scale.fill(5.0),
    "freeze": lambda k: k.freeze_parameter("k2:log_length_scale_0"),
    "fixed": lambda k: setattr(k.k1.k1, "metric_bounds", "fixed"),
}


@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
def test_every_kind_of_edit_is_seen(edit):
    first = K.ExpKernel(np.array([1.0, 2.0]), axes=[0, 1], block=[[-9, 9], [-9, 9]])
    kernel = first * K.ExpKernel(Metric(2.0)) + sk.RBF(np.array([1.0, 2.0]))
    before = kernel(X, eval_gradient=True)[1]
    assert calls.prepare(kernel, X, None)[0] is calls.prepare(kernel, X, None)[0]
    edit(kernel)
    program, points = compile_kernel(kernel, X)
    after = kernel(X, eval_gradient=True)[1]
    assert_array_equal(after, program.jacobian(points)[1])
    assert not np.array_equal(before, after)


@pytest.mark.parametrize("axes", [True, 1.0, np.array([1.0])])
def test_an_equal_but_bad_argument_is_refused(axes):
    kernel = K.ExpKernel(axes=1)
    kernel(X), kernel(X)
    with pytest.raises(ValueError, match="axes must be"):
        kernel.set_params(axes=axes)(X)


def test_a_users_class_is_read_afresh():
    class Tilted(K.StationaryKernel):
        height = 1.0

        def profile(self, r2):
            return self.height * np.exp(-r2)

    before, _ = Tilted()(X), Tilted()(X)
    Tilted.height = 2.0
    assert_allclose(Tilted()(X), 2 * before)


def test_nothing_of_a_users_is_kept():
    rows, metric = X.copy(), np.ones(2)
    plain, warped = K.ExpKernel(metric), K.WarpedKernel(K.ExpKernel(), lambda x: x)
    plain(rows), plain(rows), warped(rows), warped(rows)
    references = list(map(weakref.ref, (rows, metric, plain, warped.warp)))
    del rows, metric, plain, warped
    gc.collect()
    assert not any(reference() is not None for reference in references)


def test_threads_share_a_bounded_store():
    lengths = np.repeat(np.arange(1.0, 101), 3)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda x: K.ExpKernel(x**2)([0], [1]).item(), lengths))
    assert_allclose(found, np.exp(-1 / lengths))
    assert len(calls._programs) < 100
