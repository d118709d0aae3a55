"""The state-space solver on long time series, beside celerite2 and tinygp."""

from functools import partial

import numpy as np
from harness import Case, close
from threadpoolctl import threadpool_limits

from skgeorge import GaussianProcessRegressor, kernels

MILLION = 1_000_000
AMPLITUDE, LENGTH, NOISE = 1.3, 2.0, 0.1
QUALITY = 3.0


def data(n):
    rng = np.random.default_rng(0)
    t = np.sort(rng.uniform(0, n / 10, n))
    return t, np.sin(t / 2) + np.sin(t / 1.3) + 0.3 * rng.normal(size=n)


def our_kernel(oscillators):
    """Matérn-3/2 if there are no oscillators, and white noise."""
    terms = [
        AMPLITUDE * kernels.SHOKernel(np.log(LENGTH * (1 + i)), np.log(QUALITY))
        for i in range(oscillators)
    ] or [AMPLITUDE * kernels.Matern32Kernel(LENGTH**2)]
    return sum(terms) + kernels.WhiteKernel(NOISE)


def regressor(oscillators=0, **settings):
    return GaussianProcessRegressor(our_kernel(oscillators), alpha=0.0, **settings)


def fitted(n, oscillators=0):
    t, y = data(n)
    return regressor(oscillators, optimizer=None).fit(t[:, None], y)


def likelihood(n, oscillators=0, gradient=False):
    gp = fitted(n, oscillators)
    return partial(gp.log_marginal_likelihood, gp.kernel_.theta, gradient)


def celerite2_likelihood(n, oscillators=0):
    from celerite2 import GaussianProcess, terms

    t, y = data(n)
    parts = [
        terms.SHOTerm(sigma=AMPLITUDE**0.5, rho=LENGTH * (1 + i), Q=QUALITY)
        for i in range(oscillators)
    ] or [terms.Matern32Term(sigma=AMPLITUDE**0.5, rho=LENGTH, eps=1e-4)]
    gp = GaussianProcess(sum(parts[1:], parts[0]))
    noise = np.full(n, NOISE)

    def work():
        gp.compute(t, diag=noise, check_sorted=False)
        return gp.log_likelihood(y)

    return work


def tinygp_likelihood(n, gradient=False):
    import jax
    from tinygp import GaussianProcess
    from tinygp.kernels import quasisep

    jax.config.update("jax_enable_x64", True)

    def value(theta, t, y):
        amplitude, metric, noise = jax.numpy.exp(theta)
        kernel = quasisep.Matern32(scale=metric**0.5, sigma=amplitude**0.5)
        gp = GaussianProcess(kernel, t, diag=noise, assume_sorted=True)
        return gp.log_probability(y)

    arguments = jax.device_put((np.log([AMPLITUDE, LENGTH**2, NOISE]), *data(n)))
    function = jax.jit(jax.value_and_grad(value) if gradient else value)
    compiled = function.lower(*arguments).compile()
    return lambda: jax.block_until_ready(compiled(*arguments))


def on_threads(count, prepare):
    threadpool_limits(count)
    return prepare()


def unchecked(work):
    """Return work whose answer is of another kind than the first contender's."""

    def run():
        work()

    return run


def automatic_fit(n, shuffled=False):
    t, y = np.random.default_rng(0).permutation(data(n), 1) if shuffled else data(n)
    gp = GaussianProcessRegressor("auto", mean="constant")
    return unchecked(partial(gp.fit, t[:, None], y))


def like_automatic(n):
    """Return a model of the automatic kernel's form, without the search."""
    t, y = data(n)
    kernel = AMPLITUDE * kernels.Matern52Kernel(LENGTH**2) + kernels.WhiteKernel(NOISE)
    gp = GaussianProcessRegressor(kernel, mean="constant", optimizer=None)
    return gp.fit(t[:, None], y)


def automatic_step(n):
    gp = like_automatic(n)
    return partial(gp.log_marginal_likelihood, gp.kernel_.theta, True)


def few_rows(n, m, method="predict"):
    new = np.linspace(1, n / 11, m)[:, None]
    work = partial(getattr(like_automatic(n), method), new, return_std=True)
    work()  # the first call passes over all rows
    return unchecked(work)


def std(n):
    return partial(fitted(n).predict, np.linspace(0, n / 10, n)[:, None], True)


def sizes(prepare, *ns):
    """Return contenders that do the same work on more and more rows."""

    def checked(n):
        work = prepare(n)
        return lambda: np.isfinite(np.hstack(work())).all()

    return {f"n={n:,}": partial(checked, n) for n in ns}


CASES = [
    Case(
        "series: likelihood, Matern-3/2, n=1,000,000",
        {
            "skgeorge": partial(likelihood, MILLION),
            "celerite2": partial(celerite2_likelihood, MILLION),
            "tinygp": partial(tinygp_likelihood, MILLION),
        },
    ),
    Case(
        "series: likelihood and gradient, Matern-3/2, n=1,000,000",
        {
            "skgeorge": partial(likelihood, MILLION, gradient=True),
            "tinygp": partial(tinygp_likelihood, MILLION, gradient=True),
        },
        close(1e-9),
    ),
    *(
        Case(
            f"series: likelihood, {count} oscillators, n=200,000",
            {
                "skgeorge": partial(likelihood, 200_000, count),
                "celerite2": partial(celerite2_likelihood, 200_000, count),
            },
            close(1e-9),
        )
        for count in (1, 3, 8)
    ),
    *(
        Case(
            f"series: likelihood and gradient by threads, {name}, n=1,000,000",
            {
                "two threads": partial(on_threads, 2, prepare),
                "one thread": partial(on_threads, 1, prepare),
            },
            close(1e-12),
        )
        for name, prepare in {
            "Matern-3/2": partial(likelihood, MILLION, gradient=True),
            "Matern-5/2 and a mean": partial(automatic_step, MILLION),
        }.items()
    ),
    Case(
        'series: a whole "auto" fit, beside one evaluation, n=1,000,000',
        {
            "one step": partial(automatic_step, MILLION),
            "the fit": partial(automatic_fit, MILLION),
            "the fit, rows shuffled": partial(automatic_fit, MILLION, True),
        },
    ),
    Case(
        "series: mean and std of a few rows, after the first call, n=1,000,000",
        {
            "one row": partial(few_rows, MILLION, 1),
            "one row, n=10,000": partial(few_rows, 10_000, 1),
            "ten rows": partial(few_rows, MILLION, 10),
            "one row's gradients": partial(few_rows, MILLION, 1, "predict_gradient"),
            "one step": partial(automatic_step, MILLION),
        },
    ),
    Case(
        "series: likelihood and gradient as the rows grow",
        sizes(partial(likelihood, gradient=True), 100, 10_000, MILLION),
    ),
    Case("series: std at n new points as the rows grow", sizes(std, 100_000, MILLION)),
]
