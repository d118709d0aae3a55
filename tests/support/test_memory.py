"""What a fit and a prediction hold, and the refusal of what cannot fit."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from references.textbook import problem

from skgeorge import GaussianProcessRegressor, kernels
from skgeorge._support import memory

KERNEL = 1.0 * kernels.Matern52Kernel(np.ones(8)) + kernels.WhiteKernel(0.1)


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("ignore:.*max_iter")
@pytest.mark.parametrize("mean", [None, "linear"])
def test_fit_holds_one_matrix(mean):
    X, y, _ = problem(1000, d=8)
    gp = GaussianProcessRegressor(KERNEL, max_iter=2, mean=mean)
    assert 1 < peak_bytes(lambda: gp.fit(X, y)) / (8 * 1000**2) < 1.3


def test_the_check_for_outliers_needs_no_second_matrix():
    X, y, _ = problem(1500, d=8)
    y[7] += 30
    gp = GaussianProcessRegressor(KERNEL, max_iter=2)
    with pytest.warns(UserWarning, match="gross outliers, in row 7"):
        assert 1 < peak_bytes(lambda: gp.fit(X, y)) / (8 * 1500**2) < 1.3


@pytest.mark.parametrize(("n", "m"), [(20, 1_000_000), (1000, 12_000)])
def test_std_needs_little_beyond_its_output(n, m):
    gp = GaussianProcessRegressor(KERNEL, optimizer=None, mean="linear")
    gp.fit(*problem(n, d=8))
    query = np.zeros((m, 8))
    assert peak_bytes(lambda: gp.predict(query, return_std=True)) - 16 * m < 70e6


@pytest.mark.parametrize(
    "kernel", [None, "auto", KERNEL], ids=["default", "auto", "ours"]
)
def test_fit_too_big_for_any_machine(kernel):
    with pytest.raises(MemoryError, match=r"8,000.00 GB.*state_space.*vecchia"):
        GaussianProcessRegressor(kernel).fit(*problem(1_000_000, d=8)[:2])


def test_covariance_too_big_for_any_machine():
    gp, query = GaussianProcessRegressor(KERNEL), np.zeros((1_000_000, 8))
    for _ in ("prior", "posterior"):
        with pytest.raises(MemoryError, match="GB"):
            gp.predict(query, return_cov=True)
        with pytest.raises(MemoryError, match="GB"):
            gp.sample_y(query)
        gp.set_params(optimizer=None).fit(*problem(10, d=8))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_address_space_limit():
    script = """if True:
        import resource, numpy as np, skgeorge
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 5 * 10**8,) * 2)
        X = np.arange(20_000.0).reshape(-1, 2)
        skgeorge.GaussianProcessRegressor().fit(X, X[:, 0])
    """
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True
    )
    assert "MemoryError: The dense solver needs 0.80 GB" in result.stderr


@pytest.mark.parametrize(
    ("line", "files"),
    [
        (
            "0::/pod/job",
            {
                "pod/job/memory.max": "max",
                "pod/memory.max": "1000",
                "pod/memory.current": "700",
                "pod/memory.stat": "anon 500\nactive_file 150\ninactive_file 50",
            },
        ),
        (
            "4:cpu,memory:/seen/from/the/host",
            {
                "memory/memory.limit_in_bytes": "1000",
                "memory/memory.usage_in_bytes": "700",
                "memory/memory.stat": "total_active_file 150\ntotal_inactive_file 50",
            },
        ),
    ],
    ids=["v2", "v1"],
)
def test_container_limit(tmp_path, monkeypatch, line, files):
    for name, text in (files | {"self/cgroup": line}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(memory, "_PROC", tmp_path)
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    assert memory.available_bytes() == 1000 - 700 + 200
