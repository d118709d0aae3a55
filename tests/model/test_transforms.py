"""The log and Box-Cox transforms of y, against hand-made fits and quadrature."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from references.textbook import problem, slopes
from scipy import integrate, special, stats

from skgeorge import GaussianProcessRegressor, kernels
from skgeorge._model import box_cox

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
G = GaussianProcessRegressor
KERNEL = 1.0 * kernels.Matern52Kernel() + kernels.WhiteKernel(0.1)
QUERY = np.array([[0.7], [4.1], [10.4], [13.0]])


def skewed(power, n=150, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.uniform(0, 10, (n, 1))
    z = 1.5 + 1.8 * np.sin(X[:, 0]) + 0.15 * rng.normal(size=n)
    return X, special.inv_boxcox(z, power)


def by_hand(gp, X, y, yerr=None, **settings):
    """Return the power, and the plain fit to the transformed y."""
    power = gp.theta_[-1] if gp.target_transform == "box-cox" else 0.0
    errors = None if yerr is None else yerr * y ** (power - 1)
    plain = G(gp.kernel_, optimizer=None, mean=gp.mean, **settings)
    return power, plain.fit(X, special.boxcox(y, power), errors)


def expectation(function, mean, std, power):
    def integrand(u):
        if power * (z := mean + std * u) <= -1:
            return function(0.0) * stats.norm.pdf(u)
        y = np.exp(np.log1p(power * z) / power if power else z)
        return function(y) * stats.norm.pdf(u)

    kink = np.clip(-(1 / power + mean) / std if power else 0, -11, 11)
    return integrate.quad(integrand, -12, 25, points=[kink], epsabs=0, limit=200)[0]


@pytest.mark.parametrize("power", [0, 1e-9, 0.01, 0.3, 0.8, 1])
@pytest.mark.parametrize(
    ("mean", "std"), [(2, 1e-3), (1, 0.5), (-0.9, 1.5), (-2, 0.6), (5, 3)]
)
def test_moments(power, mean, std):
    expected = expectation(lambda y: y, mean, std, power)
    variance = expectation(lambda y: (y - expected) ** 2, mean, std, power)
    found = box_cox.moments(np.array([mean], float), np.array([std]), power)
    assert_allclose(np.ravel(found), [expected, variance**0.5], rtol=2e-6)


@pytest.mark.parametrize("solver", ["dense", "state_space", "compressed", "vecchia"])
@pytest.mark.parametrize("transform", ["log", "box-cox"])
def test_everything_follows_from_the_fit_by_hand(transform, solver):
    (X, y), settings = skewed(0.4, 60), {"solver": solver, "n_neighbors": 60}
    yerr = 0.02 * y**0.5
    gp = G(KERNEL, mean="constant", target_transform=transform, **settings).fit(
        X, y, yerr
    )
    power, plain = by_hand(gp, X, y, yerr, **settings)
    jacobian = (power - 1) * np.log(y)
    expected = plain.log_marginal_likelihood_value_ + jacobian.sum()
    assert gp.log_marginal_likelihood_value_ == pytest.approx(expected, abs=1e-6)
    assert gp.log_marginal_likelihood(gp.theta_) == pytest.approx(expected, abs=1e-6)
    assert_allclose(
        gp.predict_components(QUERY), plain.predict_components(QUERY), atol=1e-6
    )

    mean, std = plain.predict(QUERY, True)
    assert_allclose(gp.predict(QUERY, True), box_cox.moments(mean, std, power), 1e-6)
    assert_allclose(gp.predict(QUERY), gp.predict(QUERY, True)[0])
    z = stats.norm(mean[:, None], std[:, None]).ppf([0.3, 0.975])
    assert_allclose(
        gp.predict_quantiles(QUERY, [0.3, 0.975]), special.inv_boxcox(z, power), 1e-6
    )
    differences = slopes(lambda x: np.array(gp.predict(x, True)), QUERY)[0]
    assert_allclose(
        np.array(gp.predict_gradient(QUERY, True))[..., 0], differences, 1e-4, 1e-5
    )

    ours, theirs = gp.leave_one_out(), plain.leave_one_out()
    assert_allclose(ours.log_density, theirs.log_density + jacobian, atol=1e-5)
    assert_allclose(
        (ours.mean, ours.std), box_cox.moments(theirs.mean, theirs.std, power), 1e-5
    )


@pytest.mark.parametrize("transform", ["log", "box-cox"])
def test_draws_have_the_mean_and_covariance(transform):
    gp, rows = (
        G("auto", target_transform=transform).fit(*skewed(0.4)),
        [[9.9], [10.4], [10.6]],
    )
    (mean, covariance), draws = (
        gp.predict(rows, return_cov=True),
        gp.sample_y(rows, 400_000),
    )
    assert_allclose(draws.mean(axis=1), mean, rtol=3e-3)
    assert_allclose(np.cov(draws), covariance, atol=0.015 * covariance.max())
    assert_allclose(covariance.diagonal() ** 0.5, gp.predict(rows, True)[1])


@pytest.mark.parametrize("power", [0, 0.25, 0.6, 1])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"kernel": "search"},
        {"kernel": KERNEL, "normalize_y": True},
        {"noise_distribution": "student_t"},
    ],
    ids=["auto", "search", "normalized", "robust"],
)
def test_a_known_power_is_recovered(power, settings):
    gp = (
        G("auto", target_transform="box-cox")
        .set_params(**settings)
        .fit(*skewed(power, 300))
    )
    table = gp.summary()
    i = table["meaning"].index("Box-Cox power")
    assert gp.theta_names_[-1] == table["name"][i] == "target_transform:power"
    assert abs(gp.theta_[-1] - power) < 0.12
    assert table["low"][i] <= gp.theta_[-1] <= table["high"][i]


def test_the_power_is_an_entry_of_theta():
    X, y = skewed(0.4)
    gp = G(KERNEL, mean="linear", target_transform="box-cox").fit(X, y, 0.05)
    assert np.abs(gp.log_posterior(gp.theta_, True)[1]).max() < 0.2
    theta = gp.theta_ + 0.1
    gradient = gp.log_marginal_likelihood(theta, True)[1]
    assert_allclose(gradient, slopes(gp.log_marginal_likelihood, theta), 1e-5)
    assert gp.log_posterior(np.r_[theta[:-1], 1.01]) == -np.inf
    again = G(gp.kernel_, mean="linear", target_transform="box-cox", optimizer=None)
    assert_allclose(again.fit(X, y, 0.05).theta_, gp.theta_, atol=2e-3)
    gp.set_params(priors={"target_transform:power": stats.uniform(0.6, 0.2)}).fit(X, y)
    assert gp.theta_[-1] == pytest.approx(0.6)


@pytest.mark.parametrize("unit", [1e-4, 1e6])
def test_the_units_of_y_change_nothing(unit):
    X, y = skewed(0.3)
    plain, scaled = (
        G("auto", target_transform="box-cox").fit(X, x * y) for x in (1, unit)
    )
    assert scaled.theta_[-1] == pytest.approx(plain.theta_[-1], abs=2e-3)
    assert_allclose(
        np.divide(scaled.predict(QUERY, True), unit), plain.predict(QUERY, True), 5e-3
    )


def test_normalized_likelihoods_compare_across_transforms():
    X, y = skewed(0.3)

    def gain(**settings):
        fits = (
            G(KERNEL, mean="constant", target_transform=x, **settings)
            for x in (None, "log")
        )
        return np.diff([gp.fit(X, y).log_marginal_likelihood_value_ for gp in fits])

    assert_allclose(gain(normalize_y=True), gain(), atol=1e-4)


def test_several_targets_have_their_own_error_bars():
    X, Y, yerr = problem(30, 1, 2)
    Y, settings = np.exp(Y / 3), {"optimizer": None, "target_transform": "log"}
    gp, singles = (
        G(KERNEL, **settings).fit(X, Y, yerr),
        [G(KERNEL, **settings).fit(X, y, yerr) for y in Y.T],
    )
    assert_allclose(
        gp.predict_quantiles(QUERY, [0.1, 0.5, 0.7]),
        np.stack([x.predict_quantiles(QUERY, [0.1, 0.5, 0.7]) for x in singles], -1),
    )
    assert_allclose(
        gp.log_marginal_likelihood_value_,
        sum(x.log_marginal_likelihood_value_ for x in singles),
    )


def test_pickles_and_more_rows_keep_the_power():
    X, y = skewed(0.3)
    gp = G(KERNEL, mean="constant", target_transform="box-cox").fit(X[:90], y[:90])
    loaded = pickle.loads(pickle.dumps(gp))
    assert_allclose(loaded.predict(QUERY, True), gp.predict(QUERY, True))
    assert_allclose(loaded.partial_fit(X[90:], y[90:]).theta_, gp.theta_)
    power, plain = by_hand(gp, X, y)
    assert_allclose(loaded.y_train_, plain.y_train_)
    assert_allclose(
        loaded.predict(QUERY, True), box_cox.moments(*plain.predict(QUERY, True), power)
    )
    with pytest.raises(ValueError, match="positive, and it is 0 in row 1"):
        loaded.partial_fit(X[:2], [1, 0])


def test_the_prior_and_plain_quantiles():
    expected = stats.norm(scale=1.1**0.5).ppf([0.2, 0.9])
    assert_allclose(G(KERNEL).predict_quantiles([[0]], [0.2, 0.9]), [expected])
    found = G(KERNEL, target_transform="log").predict_quantiles([[0]], [0.2, 0.9])
    assert_allclose(found, [np.exp(expected)])


def test_bad_input():
    X, y = skewed(0)
    with pytest.raises(ValueError, match="positive, and it is -2 in row 7"):
        G(target_transform="log").fit(X, np.where(np.arange(len(y)) == 7, -2, y))
    for name in ("target_transform", "noise_distribution"):
        with pytest.raises(ValueError, match=f"'{name}' parameter"):
            G(**{name: "sqrt"}).fit(X, y)
    for quantiles in ([0, 0.5], [95], [[0.5]], [np.nan]):
        with pytest.raises(ValueError, match="quantiles"):
            G().predict_quantiles(X, quantiles)
