"""Axes by name give what the same axes by number give."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.gaussian_process import kernels as sk

from skgeorge import kernels as K
from skgeorge.metrics import Metric
from skgeorge.testing import check_kernel

pd = pytest.importorskip("pandas")

NAMES = ["time", "east", "north"]
A, B = np.random.default_rng(0).normal(size=(2, 7, 3))


class Doubled(K.ExpSquaredKernel):
    def __call__(self, X, Y=None, eval_gradient=False):
        result = super().__call__(X, Y, eval_gradient)
        return tuple(2 * x for x in result) if eval_gradient else 2 * result

    def diag(self, X):
        return 2 * super().diag(X)


def first(x):
    return x[:, 0]


# Each takes the three columns, as names or as numbers.
BUILDERS = {
    "one": lambda t, e, n: K.Matern52Kernel(axes=e),
    "list": lambda t, e, n: K.ExpSquaredKernel([1.0, 4.0], axes=[n, t]),
    "mixed": lambda t, e, n: K.ExpSquaredKernel([1.0, 4.0], axes=[n, 0]),
    "index": lambda t, e, n: K.ExpSquaredKernel([1.0, 4.0], axes=pd.Index([n, e])),
    "metric": lambda t, e, n: K.Matern52Kernel(Metric([[2, 1], [1, 3]], axes=[n, e])),
    "sum": lambda t, e, n: 2 * K.CosineKernel(axes=t) + sk.RBF([1, 2, 3]),
    "theirs": lambda t, e, n: K.ConstantKernel() * (sk.RBF() * K.CosineKernel(axes=n)),
    "scaled": lambda t, e, n: K.ScaledKernel(K.CosineKernel(axes=e), first, axes=n),
    "warped": lambda t, e, n: K.WarpedKernel(K.CosineKernel(axes=0), np.sin, axes=n),
    "change": lambda t, e, n: K.ChangepointKernel(K.CosineKernel(axes=n), axes=e),
    "subclass": lambda t, e, n: Doubled(axes=n) + K.WhiteKernel(),
}


def frame(rows, order=(0, 1, 2), library="pandas"):
    module = pytest.importorskip(library)
    make = module.table if library == "pyarrow" else module.DataFrame
    return make({NAMES[i]: rows[:, i] for i in order})


@pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)
def test_every_direct_call(build):
    named, plain = build(*NAMES), build(0, 1, 2)
    before, order = repr(named), [2, 0, 1]
    left, right = frame(A), frame(B, order)
    assert_array_equal(named(left), plain(A))
    assert_array_equal(named.diag(left), plain.diag(A))
    assert_array_equal(named(left, None, True)[1], plain(A, None, True)[1])
    for method in ("__call__", "get_value", "get_gradient", "get_x1_gradient"):
        found = getattr(named, method)(left, right)
        assert_array_equal(found, getattr(plain, method)(A, B))
    assert_array_equal(named.get_value(left, right, True), plain.get_value(A, B, True))
    slopes = plain.get_x2_gradient(A, B)[..., order]
    assert_array_equal(named.get_x2_gradient(left, right), slopes)
    check_kernel(named, left)
    assert repr(named) == before
    assert_array_equal(pickle.loads(pickle.dumps(clone(named)))(left), plain(A))


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_names_follow_the_columns(library):
    kernel = K.ExpKernel(axes="east")
    expected = np.exp(-abs(A[:, [1]] - A[:, 1]))
    for order in ([0, 1, 2], [1, 2, 0], [1]):
        assert_allclose(kernel(frame(A, order, library)), expected)


def test_an_operator_narrows_what_its_operands_see():
    inner = K.ExpKernel(axes="east"), K.ExpKernel(axes=0)
    kernel = K.Sum(*inner, axes=["north", "east"])
    assert_allclose(kernel(frame(A)), (K.ExpKernel(axes=1) + K.ExpKernel(axes=2))(A))


def test_without_names_frames_are_read_by_place():
    kernel = K.ExpKernel([1.0, 2.0, 3.0])
    assert_array_equal(kernel(frame(A), frame(B, [2, 1, 0])), kernel(A, B[:, ::-1]))


def test_check_kernel_makes_up_named_columns():
    check_kernel(K.SHOKernel(axes="t") * K.Matern52Kernel([1, 2], axes=["x", "y"]))
    with pytest.raises(AssertionError, match="definiteness"):
        check_kernel(K.ExpSine2Kernel(-3.0, axes="t"))


EAST = K.ExpKernel(axes="east")
REFUSALS = {
    "names need a data frame, but X": lambda: EAST(A),
    "names need a data frame, but the second": lambda: EAST(frame(A), B),
    "names need a data frame": lambda: check_kernel(EAST, A),
    "'east', but it sees only the columns .'time'.": lambda: EAST(frame(A, [0])),
    "sees only the columns .'north'.": lambda: K.Sum(EAST, axes=2)(frame(A)),
    "several of that name": lambda: EAST(pd.DataFrame(A, columns=["east"] * 3)),
    "warp returns have no names": lambda: K.WarpedKernel(EAST, np.sin)(frame(A)),
    "repeated axis among": lambda: K.ExpKernel(axes=["east", 1])(frame(A)),
    "repeated axis": lambda: K.ExpKernel(axes=["east", "east"]),
    "the same columns": lambda: EAST(frame(A), frame(B, [1, 0])),
    "in one place": lambda: K.ExpKernel(Metric(axes="east"), axes="north"),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises(ValueError, match=message):
        REFUSALS[message]()
