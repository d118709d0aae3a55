"""A subclass of ours behaves as the same subclass of scikit-learn's class does."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from references.textbook import problem
from scipy.optimize import minimize
from scipy.stats import norm
from sklearn import gaussian_process
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import kernels as sk

from skgeorge import GaussianProcessRegressor, compare_kernels, kernels
from skgeorge._estimator.compat import arguments

Theirs = gaussian_process.GaussianProcessRegressor
KERNEL = 1.0 * sk.RBF() + sk.WhiteKernel(0.1)
X, y, yerr = problem(25)
QUERY = problem(5, seed=1)[0]


def both(mixin, kernel=KERNEL, **settings):
    bases = GaussianProcessRegressor, Theirs
    return [type("Mine", (mixin, base), {})(kernel, **settings) for base in bases]


def assert_same(ours, theirs):
    assert_allclose(ours.kernel_.theta, theirs.kernel_.theta, atol=1e-5)
    assert_allclose(ours.predict(QUERY, True), theirs.predict(QUERY, True), rtol=1e-5)
    values = (gp.log_marginal_likelihood_value_ for gp in (ours, theirs))
    assert_allclose(*values, rtol=1e-7)


class ThreeSteps:
    def _constrained_optimization(self, obj_func, initial_theta, bounds):
        result = minimize(
            obj_func, initial_theta, jac=True, bounds=bounds, options={"maxiter": 3}
        )
        self.n_iter_ = -result.nit
        return result.x, result.fun


class Spy:
    def _constrained_optimization(self, obj_func, initial_theta, bounds):
        found = super()._constrained_optimization(obj_func, initial_theta, bounds)
        seen = self.X_train_, self.y_train_, self.kernel_.theta, initial_theta, bounds
        self.seen = [*getattr(self, "seen", []), *map(np.copy, seen)]
        return found


class Penalised:
    def log_marginal_likelihood(self, theta=None, eval_gradient=False, **options):
        result = super().log_marginal_likelihood(theta, eval_gradient, **options)
        if eval_gradient:
            return result[0] - theta @ theta, result[1] - 2 * theta
        return result - theta @ theta


class FromScratch:
    def log_marginal_likelihood(self, theta, eval_gradient=False, clone_kernel=True):
        return Theirs.log_marginal_likelihood(self, theta, eval_gradient)


class SpyAndPenalty(Spy, Penalised):
    pass


def test_ours_is_an_instance_of_theirs():
    assert isinstance(GaussianProcessRegressor(), Theirs)


@pytest.mark.parametrize("mixin", [ThreeSteps, Penalised, FromScratch, SpyAndPenalty])
@pytest.mark.parametrize(
    "settings",
    [{}, {"n_restarts_optimizer": 1, "random_state": 0}, {"optimizer": None}],
    ids=["once", "restart", "untuned"],
)
def test_hooks_decide_the_fit(mixin, settings):
    assert_same(*(gp.fit(X, y) for gp in both(mixin, normalize_y=True, **settings)))


def test_a_hook_sees_this_fit_and_keeps_what_it_sets():
    gps = both(Spy, normalize_y=True, n_restarts_optimizer=1, random_state=0)
    gps[0].set_params(n_jobs=2)
    ours, theirs = (gp.fit(X, y).fit(X[:20], -y[:20]).seen for gp in gps)
    assert len(ours) == len(theirs) == 20
    for a, b in zip(ours, theirs):
        assert_allclose(a, b, atol=1e-4)
    assert both(ThreeSteps)[0].fit(X, y).n_iter_ == -3


def test_hooks_are_called_as_the_installed_scikit_learn_calls_them():
    class Recording:
        def _constrained_optimization(self, *args, **keywords):
            self.calls = {(len(args), *sorted(keywords))}
            return super()._constrained_optimization(*args, **keywords)

        def log_marginal_likelihood(self, theta, **keywords):
            self.calls.add(tuple(sorted(keywords.items())))
            return super().log_marginal_likelihood(theta, **keywords)

    ours, theirs = (gp.fit(X, y) for gp in both(Recording))
    assert ours.calls == theirs.calls


def test_a_hook_may_name_its_arguments_as_it_likes():
    class Terse:
        def _constrained_optimization(self, f, x0, box):
            return ThreeSteps._constrained_optimization(self, f, x0, box)

    assert_same(both(Terse)[0].fit(X, y), both(ThreeSteps)[1].fit(X, y))


def test_patches_count_as_overrides(monkeypatch):
    expected = both(ThreeSteps)[1].fit(X, y)
    hook = ThreeSteps._constrained_optimization
    gp = GaussianProcessRegressor(KERNEL)
    gp._constrained_optimization = hook.__get__(gp)
    assert_same(gp.fit(X, y), expected)
    monkeypatch.setattr(GaussianProcessRegressor, "_constrained_optimization", hook)
    assert_same(GaussianProcessRegressor(KERNEL).fit(X, y), expected)


@pytest.mark.parametrize("solver", ["dense", "state_space", "vecchia"])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_hooks_work_with_our_additions(solver):
    kernel = 1.0 * kernels.Matern32Kernel(axes="t") + kernels.WhiteKernel(0.1)
    gp = both(SpyAndPenalty, kernel)[0].set_params(solver=solver, mean="linear")
    gp.fit(pd.DataFrame(X[:, :1], columns=["t"]), y, yerr)
    assert abs(gp.log_marginal_likelihood(gp.kernel_.theta, True)[1]).max() < 1e-2


@pytest.mark.parametrize("mixin", [Spy, Penalised])
@pytest.mark.parametrize(
    ("kernel", "priors"),
    [("auto", None), ("auto", {}), (KERNEL, {"k2:log_noise_level": norm(-3, 0.01)})],
)
def test_a_subclass_keeps_priors_out_of_its_likelihood(mixin, kernel, priors):
    class Watching(mixin):
        def _constrained_optimization(self, obj_func, theta, bounds):
            self.start = theta, self.log_marginal_likelihood(theta)
            return Theirs._constrained_optimization(self, obj_func, theta, bounds)

    gp = both(Watching, kernel)[0].set_params(priors=priors).fit(X, y)
    theta, value = gp.start
    assert_allclose(value, gp.log_marginal_likelihood(theta))
    assert_allclose(
        gp.log_marginal_likelihood_value_, gp.log_marginal_likelihood(gp.theta_)
    )
    assert abs(gp.log_posterior(gp.theta_, True)[1]).max() < 0.05


def test_error_bars_follow_an_overridden_likelihood():
    penalised = both(Penalised)[0].fit(X, y)
    priors = dict.fromkeys(
        penalised.theta_names_, norm(0, 0.5**0.5)
    )  # the same penalty
    plain = GaussianProcessRegressor(KERNEL, priors=priors).fit(X, y)
    assert_allclose(penalised.theta_, plain.theta_, atol=1e-3)
    assert_allclose(penalised.summary()["std"], plain.summary()["std"], rtol=1e-3)
    theta = plain.theta_ + 0.1
    assert penalised.log_posterior(theta) == penalised.log_marginal_likelihood(theta)


def test_a_hook_may_send_the_estimator_elsewhere():
    class Copying:
        def _constrained_optimization(self, obj_func, initial_theta, bounds):
            twin = copy.deepcopy(self)
            return initial_theta, -twin.log_marginal_likelihood(initial_theta)

    assert_same(*(gp.fit(X, y) for gp in both(Copying)))


def test_warnings_still_come():
    with pytest.warns(ConvergenceWarning, match="lbfgs failed to converge"):
        both(Spy)[0].set_params(max_iter=1).fit(X, y)
    for gp in both(Spy, sk.RBF(0.2, (0.1, 0.3)) + sk.WhiteKernel(0.1, "fixed")):
        with pytest.warns(ConvergenceWarning, match="close to the specified upper"):
            gp.fit(X, y)


def test_a_failing_hook_changes_no_fitted_state():
    class Fragile:
        def _constrained_optimization(self, obj_func, theta, bounds):
            self.rows_ = self.rows = len(self.X_train_)
            if self.rows < 25:
                raise KeyError
            return super()._constrained_optimization(obj_func, theta, bounds)

    gp = both(Fragile)[0]
    with pytest.raises(KeyError):
        gp.fit(X[:9], y[:9])
    assert not [name for name in vars(gp) if name.endswith("_")]
    expected = gp.fit(X, y).predict(QUERY, True)
    with pytest.raises(KeyError):
        gp.fit(X[:9, :1], y[:9])
    assert (gp.rows, gp.rows_, gp.n_features_in_, len(gp.X_train_)) == (9, 25, 2, 25)
    assert_array_equal(gp.predict(QUERY, True), expected)


def test_sample_y_follows_predict():
    class Shifted:
        def predict(self, X, return_std=False, return_cov=False):
            mean, cov = super().predict(X, return_cov=True)
            return mean + 100, 4 * cov

    ours, theirs = (gp.fit(X, y) for gp in both(Shifted, optimizer=None))
    assert_allclose(ours.sample_y(QUERY, 3), theirs.sample_y(QUERY, 3))


def subclass(**members):
    return type("Mine", (GaussianProcessRegressor,), members)


def setting(name, value):
    def __init__(self, kernel=None):
        GaussianProcessRegressor.__init__(self, kernel)
        setattr(self, name, value)

    return subclass(__init__=__init__)


@pytest.mark.parametrize(
    ("cls", "name"),
    [
        (subclass(mean=lambda self, X: 0), "mean"),
        (subclass(tol=property(lambda self: 1)), "tol"),
        (subclass(solver="cholesky"), "solver"),
        (setting("solver", "cholesky"), "solver"),
        (setting("verbose", "loud"), "verbose"),
        (setting("L_", None), "L_"),
        (setting("feature_importances_", None), "feature_importances_"),
    ],
)
def test_a_clash_is_named(cls, name):
    message = f"'{name}' in {cls.__name__} clashes.*Rename"
    with pytest.raises((AttributeError, TypeError, ValueError), match=message):
        cls(KERNEL).fit(X, y)


@pytest.mark.filterwarnings("ignore:The name 'mean' in Mine clashes")
def test_our_arguments_may_be_set_on_purpose():
    class InFit(GaussianProcessRegressor):
        def fit(self, X, y):
            self.solver = "dense"
            self.set_params(mean=2.0)
            return super().fit(X, y)

    outside = subclass()(KERNEL)
    outside.mean = 2.0
    expected = GaussianProcessRegressor(KERNEL, mean=2.0).fit(X, y)
    for gp in (InFit(KERNEL), setting("mean", 2.0)(KERNEL), outside):
        assert_same(clone(gp).fit(X, y), expected)
    assert_same(InFit(KERNEL).partial_fit(X, y), expected)
    table = compare_kernels({"a": KERNEL}, X, y, estimator=InFit())
    assert_same(table["estimator"][0], expected)


def test_a_constructor_that_stores_its_own_white_noise_is_told():
    class Passing(GaussianProcessRegressor):
        def __init__(self, kernel=None, white_noise=-3.0):
            super().__init__(kernel, white_noise=white_noise)
            self.white_noise = white_noise

    with pytest.warns(UserWarning, match="'white_noise' in Mine clashes.*logarithm"):
        stored = setting("white_noise", -9.0)(KERNEL).fit(X, y)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*clashes")
        passed = clone(Passing(KERNEL)).set_params(white_noise=-2.0)
        passed.fit(X, y).set_params(white_noise=-9.0).fit(X, y)
    assert_same(stored, passed)


def test_a_subclass_keeps_its_own_settings_and_private_names():
    class Early:
        def __init__(self, kernel, max_iter=2e5):
            self.max_iter, self.n_jobs = max_iter, 1
            super().__init__(kernel)

        def fit(self, X, y):
            super().fit(X, y)
            self._fitted = self._model = self._record = True
            return self

    class Aloof:
        def __init__(self, kernel):
            vars(self).update(vars(Theirs(kernel)))

    ours, theirs = (gp.fit(X, y) for gp in both(Early))
    assert_same(copy.deepcopy(ours), theirs)
    assert (ours.max_iter, ours.n_jobs) == (2e5, 1)
    assert_same(*(gp.fit(X, y) for gp in both(Aloof)))


def test_whole_floats_count():
    counts = {"max_iter": 200, "n_neighbors": 5, "n_restarts_optimizer": 1, "n_jobs": 1}
    gp = GaussianProcessRegressor(KERNEL, random_state=0)
    floats = {name: float(count) for name, count in counts.items()}
    assert_same(*(clone(gp).set_params(**x).fit(X, y) for x in (counts, floats)))


@pytest.mark.parametrize("n_targets", [None, 1, 3])
@pytest.mark.parametrize("normalize_y", [False, True])
def test_private_statistics_of_y(n_targets, normalize_y):
    ours, theirs = (
        cls(KERNEL, optimizer=None, normalize_y=normalize_y).fit(
            *problem(9, n_targets=n_targets)[:2]
        )
        for cls in (GaussianProcessRegressor, Theirs)
    )
    for name in ("_y_train_mean", "_y_train_std"):
        value = getattr(pickle.loads(pickle.dumps(ours)), name)
        assert np.shape(value) == np.shape(getattr(theirs, name))
        assert_allclose(value, getattr(theirs, name))


# Programs that the first release ran


def test_a_mean_that_fit_assigns_is_ours_with_a_warning():
    class Median(GaussianProcessRegressor):
        def fit(self, X, y):
            self.mean = float(np.median(y))
            return super().fit(X, y)

    with pytest.warns(UserWarning, match="'mean' in Median clashes.*read as ours"):
        gp = Median(KERNEL).fit(X, y)
    assert_same(gp, GaussianProcessRegressor(KERNEL, mean=np.median(y)).fit(X, y))


def test_overrides_with_fewer_arguments_are_left_out_with_a_warning():
    class Narrow(GaussianProcessRegressor):
        def predict(self, X, return_std=False):
            return super().predict(X, return_std)

        def log_marginal_likelihood(self, theta=None):
            return super().log_marginal_likelihood(theta)

    plain = GaussianProcessRegressor(KERNEL).fit(X, y)
    with pytest.warns(UserWarning, match="log_marginal_likelihood does not take"):
        gp = Narrow(KERNEL).fit(X, y)
    assert_same(gp, plain)
    assert_allclose(gp.summary()["std"], plain.summary()["std"])
    with pytest.warns(UserWarning, match=r"predict does not take.*return_cov"):
        assert_allclose(gp.sample_y(QUERY, 2), plain.sample_y(QUERY, 2))


LATER = sorted(set(arguments.DEFAULTS) - set(arguments.ORIGINAL))


def in_fit(name, value):
    def fit(self, X, y):
        setattr(self, name, value)
        return GaussianProcessRegressor.fit(self, X, y)

    return subclass(fit=fit)


def as_argument(name, value):
    text = f"""def __init__(self, kernel=None, {name}=None):
        GaussianProcessRegressor.__init__(self, kernel)
        self.{name} = {name}"""
    exec(text, globals(), members := {})
    return lambda kernel: subclass(**members)(kernel).set_params(**{name: value})


@pytest.mark.parametrize("name", LATER)
@pytest.mark.parametrize(
    "value", [[0.2, 0.8], {"length_scale": norm()}, "log"], ids=["list", "dict", "text"]
)
@pytest.mark.parametrize(
    "make",
    [
        setting,
        in_fit,
        as_argument,
        lambda name, value: subclass(**{name: value}),
        lambda name, value: subclass(**{name: property(lambda self: value)}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_subclass_may_own_the_name_of_a_later_argument(name, value, make):
    expected = GaussianProcessRegressor(KERNEL).fit(X, y)
    gp = make(name, value)(KERNEL).fit(X, y)
    assert getattr(gp, name) is value
    for each in (gp, clone(gp).fit(X, y), copy.deepcopy(gp).fit(X, y)):
        assert_array_equal(each.theta_, expected.theta_)


@pytest.mark.parametrize("name", LATER)
def test_a_subclass_may_have_a_method_of_such_a_name(name):
    gp = clone(subclass(**{name: lambda self: 3})(KERNEL)).fit(X, y)
    assert getattr(gp, name)() == 3
    assert_same(gp, GaussianProcessRegressor(KERNEL).fit(X, y))


def test_priors_that_name_our_parameters_are_ours():
    priors = {"k2:log_noise_level": norm(-1, 0.01)}
    expected = GaussianProcessRegressor(KERNEL, priors=priors).fit(X, y)
    for make in (setting, in_fit, as_argument):
        assert_same(make("priors", priors)(KERNEL).fit(X, y), expected)
