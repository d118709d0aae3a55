"""A column's statistics, against NumPy's."""

import numpy as np
import pytest

from skgeorge._support.statistics import spacing_of, std_of


@pytest.mark.parametrize("unit", [1e-300, 1.0, 1e300])
@pytest.mark.parametrize("n", [2, 7, 100_000])
def test_std(unit, n):
    table = np.random.default_rng(n).normal(5, 1, (n, 2))
    assert std_of((unit * table)[:, 1]) / unit == pytest.approx(
        table[:, 1].std(), 1e-14
    )


def test_rounding_error_is_no_std():
    values = np.array([0.3, 0.1 + 0.2, 0.3])
    assert values.std() > 0 == std_of(values) == std_of(np.zeros(3))
    assert std_of(values - 0.3) > 0 == std_of(values - 0.3, 0.3)


@pytest.mark.parametrize("seed", range(6))
def test_spacing(seed):
    column = np.random.default_rng(seed).standard_cauchy(20 + seed).round(seed % 3)
    before, gaps = column.copy(), np.diff(np.unique(column))
    gap, extent = np.median(gaps), np.ptp(column)
    expected = gap, min(extent, 2 * gap * len(gaps)), extent
    assert spacing_of(column) == pytest.approx(expected)
    assert (column == before).all() and spacing_of(np.ones(seed)) == (0, 0, 0)
