"""The vector math of each instruction set against mpmath, in ulp."""

from functools import cache
from importlib import import_module

import mpmath as mp
import numpy as np
import pytest

from skgeorge._support.simd import INSTRUCTION_SETS

each_build = pytest.mark.parametrize("build", INSTRUCTION_SETS)
TINY, HUGE = np.finfo(float).tiny, np.finfo(float).max

# The exact function, the bound in ulp, and ranges to draw from.
FUNCTIONS = {
    "exp": (mp.exp, 1.5, [(-708.39, 709.78), (-2, 2), (1e-20, 1)]),
    "log": (mp.log, 1.5, [(5e-324, 1e308), (0.5, 2), (0.999, 1.001)]),
    "log1p": (mp.log1p, 1.5, [(1e-300, 1e300), (-0.999, 2), (1e-17, 1e-2)]),
    "asin": (mp.asin, 2.5, [(-1, 1), (1e-300, 1), (0.9999, 1)]),
    "sin": (lambda x: mp.sinpi(2 * x), 2, [(-1, 1), (1e-300, 1), (1, 1e18)]),
    "cos": (lambda x: mp.cospi(2 * x), 2, [(-1, 1), (0.2499, 0.2501), (1, 1e18)]),
}


def apply(build, name, x):
    out = np.empty(len(x))
    module = import_module(f"skgeorge._engine.formulas_{build}")
    module.elementary(name, np.array(x, dtype=float), out)
    return out


@cache
def reference(name, size):
    """Return arguments, the rounded exact results, and their remainders in ulp."""
    function, _, ranges = FUNCTIONS[name]
    u = np.random.default_rng(0).random(size)
    x = np.concatenate(
        [a ** (1 - u) * b**u if a > 0 else a + (b - a) * u for a, b in ranges]
    )
    with mp.workdps(40):
        exact = [function(mp.mpf(each)) for each in x]
        rounded = np.array(exact, dtype=float)
        rest = [(e - r) / np.spacing(abs(r)) for e, r in zip(exact, rounded)]
    return x, rounded, np.array(rest, dtype=float)


def worst_error(build, name, size=1000):
    x, rounded, rest = reference(name, size)
    return abs(
        (apply(build, name, x) - rounded) / np.spacing(abs(rounded)) - rest
    ).max()


@each_build
@pytest.mark.parametrize("name", FUNCTIONS)
def test_worst_error(build, name):
    assert worst_error(build, name) <= FUNCTIONS[name][1]


@each_build
@pytest.mark.parametrize(
    ("name", "cases"),
    [
        ("exp", {0: 1, -709: 0, -1e300: 0, -np.inf: 0, 710: np.inf, np.inf: np.inf}),
        ("log", {1: 0, 0: -np.inf, -1: np.nan, np.inf: np.inf}),
        ("log1p", {0: 0, TINY: TINY}),
        ("asin", {0: 0, 1: np.pi / 2, -1: -np.pi / 2}),
        ("sin", {0: 0, 0.25: 1, 0.5: 0, -0.25: -1, 2**50 + 0.75: -1, HUGE: 0}),
        ("cos", {0: 1, 0.25: 0, -0.5: -1, 2**51 + 0.5: -1, 2**52 + 1: 1, -HUGE: 1}),
    ],
)
def test_special_values(build, name, cases):
    # Repeated, so that they pass through the vector loop and its scalar tail.
    x, expected = np.tile([*cases, np.nan], 9), np.tile([*cases.values(), np.nan], 9)
    np.testing.assert_array_equal(apply(build, name, x), expected)


@each_build
def test_exp_reaches_both_ends_of_the_normal_numbers(build):
    x = np.array([-708.396418532264, -708.2, 709.5, 709.782712893384])
    np.testing.assert_allclose(apply(build, "exp", x), np.exp(x), rtol=5e-16)
