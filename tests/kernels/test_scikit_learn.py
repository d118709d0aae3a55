"""scikit-learn's kernels on our engine, and our kernels in its estimators."""

import numpy as np
import pytest
from references.kernel_zoo import ForeignRBF, assert_close, differences, points
from sklearn.decomposition import KernelPCA
from sklearn.gaussian_process import GaussianProcessClassifier, GaussianProcessRegressor
from sklearn.gaussian_process import kernels as sk
from sklearn.kernel_approximation import Nystroem
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics import pairwise_kernels
from sklearn.model_selection import GridSearchCV
from sklearn.svm import SVC, SVR

from skgeorge import kernels as K
from skgeorge._engine.compile import compile_kernel

X, Y = points(24), points(6, seed=1)
y = np.sin(X[:, 0]) + 0.3 * X[:, 1] + 0.1 * points(24, seed=2)[:, 0]

THEIRS = [
    sk.RBF(1.3),
    sk.RBF([1.3]),
    sk.RBF([0.7, 1.3, 2.0]),
    sk.RBF([0.7, 1.3, 2.0], "fixed"),
    *(sk.Matern([0.7, 1.3, 2.0], nu=nu) for nu in (0.5, 1.5, 2.5, np.inf)),
    sk.RationalQuadratic(1.3, 0.6),
    sk.RationalQuadratic(1.3, 0.6, alpha_bounds="fixed"),
    sk.ExpSineSquared(1.3, 2.2),
    sk.ExpSineSquared(1.3, 2.2, length_scale_bounds="fixed"),
    sk.DotProduct(0.6),
    sk.DotProduct(0.0, "fixed"),
    sk.ConstantKernel(2.0),
    sk.ConstantKernel(-2.0, "fixed"),
    sk.WhiteKernel(0.3),
    sk.WhiteKernel(0.0, "fixed"),
    sk.RBF(2.0) ** 0.5,
    2.0 * sk.DotProduct(0.6) ** 3 * sk.Matern(2.0) + sk.WhiteKernel(0.1) + 1.0,
    sk.RBF(2.0) * K.CosineKernel(0.5) + K.WhiteKernel(0.1),
]


@pytest.mark.parametrize("kernel", THEIRS, ids=lambda kernel: type(kernel).__name__)
def test_compiled_kernels_keep_their_meaning(kernel):
    program, left = compile_kernel(kernel, X)
    assert all(node.hook is None for node in program.code.nodes)
    assert_close(program.theta, kernel.theta)
    theta = kernel.theta + 0.1 * np.arange(kernel.n_dims)
    program, kernel = program.at(theta), kernel.clone_with_theta(theta)
    for found, expected in zip(program.jacobian(left), kernel(X, eval_gradient=True)):
        assert_close(found, expected)
    assert_close(program.matrix(left, program.points(Y)), kernel(X, Y))
    assert_close(program.diagonal(left), kernel.diag(X))
    wrapped = K.EmptyKernel() + kernel
    assert_close(wrapped.bounds, kernel.bounds.reshape(-1, 2))
    by_x1 = differences(lambda h: kernel(X + h, Y), 3)
    assert_close(wrapped.get_x1_gradient(X, Y), by_x1, 1e-9)


@pytest.mark.parametrize(
    "kernel", [sk.Matern(1.3, nu=0.8), sk.Matern(1.3, nu=3.5), sk.ExpSineSquared(1, 2)]
)
def test_on_one_column_against_finite_differences(kernel):
    # For these orders scikit-learn's own gradient is a rough forward difference.
    t, theta = X[:, :1], kernel.theta
    program, left = compile_kernel(kernel, t)
    matrix, gradient = program.jacobian(left)
    assert_close(matrix, kernel(t))
    expected = differences(lambda h: kernel.clone_with_theta(theta + h)(t), len(theta))
    assert_close(gradient, expected, 1e-9)


class Doubled(sk.RBF):
    def __call__(self, X, Y=None, eval_gradient=False):
        result = super().__call__(X, Y, eval_gradient)
        return tuple(2 * part for part in result) if eval_gradient else 2 * result

    def diag(self, X):
        return 2 * super().diag(X)


class DoubledExp(K.ExpKernel):
    def __call__(self, X, Y=None, eval_gradient=False):
        result = super().__call__(X, Y, eval_gradient)
        return tuple(2 * part for part in result) if eval_gradient else 2 * result

    def diag(self, X):
        return 2 * super().diag(X)


@pytest.mark.parametrize(
    ("foreign", "plain"),
    [(Doubled(1.5), sk.RBF(1.5)), (DoubledExp(1.5), K.ExpKernel(1.5))],
)
def test_a_subclass_keeps_its_own_call_and_the_rest_stays_compiled(foreign, plain):
    kernel = K.Matern32Kernel() + foreign + sk.WhiteKernel()
    twin = (
        K.Matern32Kernel()
        + K.Product(sk.ConstantKernel(2, "fixed"), plain)
        + sk.WhiteKernel()
    )
    nodes = compile_kernel(kernel, X)[0].code.nodes
    assert [node.source for node in nodes if node.hook] == [type(foreign).__name__]
    assert_close(kernel.diag(X), twin.diag(X))
    assert_close(kernel.get_gradient(X), twin.get_gradient(X))
    assert_close(kernel.get_gradient(X, Y), twin.get_gradient(X, Y))
    assert_close(kernel.get_x1_gradient(X, Y), twin.get_x1_gradient(X, Y), 1e-9)


def test_a_foreign_kernels_parameters_can_be_set_and_frozen():
    kernel = K.WhiteKernel() + ForeignRBF([1.0, 2.0, 3.0])
    kernel.freeze_parameter("k2:log_length_scale_1")
    kernel.theta = np.log([0.1, 4.0, 5.0])
    matrix, gradient = (sk.WhiteKernel(0.1) + sk.RBF([4, 2, 5]))(X, eval_gradient=True)
    assert_close(kernel(X), matrix)
    assert_close(kernel.get_gradient(X), gradient[..., [0, 1, 3]])


class SharedLetters(sk.GenericKernelMixin, sk.Kernel):
    def __init__(self):
        pass

    def __call__(self, X, Y=None, eval_gradient=False):
        matrix = np.array(
            [[len({*a} & {*b}) for b in (X if Y is None else Y)] for a in X]
        )
        return (matrix, np.empty((*matrix.shape, 0))) if eval_gradient else matrix

    def diag(self, X):
        return np.array([len({*a}) for a in X])

    def is_stationary(self):
        return False


def test_a_kernel_on_strings():
    words = ["gauss", "process", "kernel"]
    kernel = K.ConstantKernel(np.log(2)) * SharedLetters() + K.WhiteKernel(0.5)
    shared = SharedLetters()(words)
    assert not kernel.requires_vector_input
    assert_close(kernel(words, words[:2]), 2 * shared[:, :2])
    assert_close(kernel.diag(words), 2 * shared.diagonal() + 0.5)
    assert_close(kernel.get_gradient(words), np.dstack([2 * shared, np.eye(3) / 2]))
    with pytest.raises(ValueError, match="rows of numbers"):
        kernel.get_x1_gradient(words)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_its_regressor_with_restarts_and_a_frozen_entry():
    ours = 1.0 * K.ExpSquaredKernel([1.0, 1.0, 25.0]) + K.WhiteKernel(0.1)
    ours.freeze_parameter("k1:k2:metric:log_M_2_2")
    theirs = 1.0 * sk.RBF([1, 1, 5], [(1e-5, 1e5), (1e-5, 1e5), (5, 5)])
    a, b = (
        GaussianProcessRegressor(kernel, n_restarts_optimizer=2, random_state=0).fit(
            X, y
        )
        for kernel in (ours, theirs + sk.WhiteKernel(0.1))
    )
    assert a.kernel_.k1.k2.metric[2] == 25
    assert a.log_marginal_likelihood() == pytest.approx(b.log_marginal_likelihood())
    assert_close(a.predict(Y, return_std=True), b.predict(Y, return_std=True), 1e-4)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("n_classes", [2, 3])
def test_its_classifier(n_classes):
    labels = np.argsort(np.argsort(y)) * n_classes // len(y)
    a, b = (
        GaussianProcessClassifier(kernel).fit(X, labels)
        for kernel in (
            K.ExpSquaredKernel(4.0, metric_bounds=(0.25, 25)),
            sk.RBF(2.0, (0.5, 5)),
        )
    )
    assert_close(a.kernel_.theta, 2 * b.kernel_.theta, 1e-3)
    assert_close(a.predict_proba(Y), b.predict_proba(Y), 1e-4)


USES = {
    "ridge": lambda k: KernelRidge(kernel=k).fit(X, y).predict(Y),
    "svc": lambda k: SVC(kernel=k, tol=1e-9).fit(X, y > 0).decision_function(Y),
    "svr": lambda k: SVR(kernel=k, tol=1e-9).fit(X.tolist(), y).predict(Y.tolist()),
    "pca": lambda k: KernelPCA(2, kernel=k).fit(X).transform(Y),
    "nystroem": lambda k: (
        Nystroem(k, n_components=5, random_state=0).fit(X).transform(Y)
    ),
    "pairwise": lambda k: pairwise_kernels(X, Y, metric=k, n_jobs=2),
}


@pytest.mark.parametrize("use", USES)
def test_its_other_kernel_methods(use):
    assert_close(
        USES[use](2.0 * K.Matern32Kernel(4.0)), USES[use](2.0 * sk.Matern(2.0)), 1e-8
    )


def test_a_grid_search_keeps_a_frozen_entry():
    kernel = 1.0 * K.ExpSquaredKernel([1.0, 1.0, 1.0])
    kernel.freeze_parameter("k2:metric:log_M_2_2")
    grid = {"kernel__k2__metric": [[1.0, 1.0, 0.01], [1.0, 1.0, 100.0]]}
    search = GridSearchCV(GaussianProcessRegressor(kernel, alpha=0.01), grid, cv=2)
    assert search.fit(X, y).best_estimator_.kernel_.k2.metric[2] == 100
