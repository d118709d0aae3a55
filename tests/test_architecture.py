"""Imports between the layers point one way, and only the engine names operations."""

import re
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import numpy as np
import pytest

import skgeorge

PACKAGE = Path(skgeorge.__file__).parent
LAYERS = [  # each may import those after it
    *("plot", "testing", "datasets"),
    *("_forecast", "_estimator", "_search", "_model", "_solvers"),
    *("kernels", "metrics", "modeling"),
    *("_engine", "_support"),
]
SOURCES = [
    path.relative_to(PACKAGE)
    for path in sorted(PACKAGE.rglob("*"))
    if path.suffix in (".py", ".pyi", ".pyx", ".pxd")
    and path != PACKAGE / "__init__.py"
]


def layer_of(source):
    return source.parts[0].removesuffix(".py")


def imported(text, package):
    """Return the modules of ours that a source names, without the leading skgeorge."""
    modules = re.findall(r"(?m)^ *import (skgeorge\.[\w.]+)", text)
    pattern = r"(?m)^ *from (\.[\w.]*|skgeorge[\w.]*) c?import (\([^)]*|.*)"
    for where, names in re.findall(pattern, text):
        module = resolve_name(where, package)
        modules += [f"{module}.{name}" for name in re.findall(r"\w+", names)]
    return [module.split(".")[1:] for module in modules]


def test_the_reader_of_imports():
    text = "from .. import plot\n  from .._search.auto cimport (\n a,\n)\nimport os"
    assert imported(text, "skgeorge._engine") == [["plot"], ["_search", "auto", "a"]]


def test_every_file_is_in_a_layer():
    assert set(map(layer_of, SOURCES)) == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    for source in (source for source in SOURCES if layer_of(source) == layer):
        package = ".".join(("skgeorge", *source.parent.parts))
        for other, *rest in imported((PACKAGE / source).read_text("utf-8"), package):
            assert LAYERS.index(other) >= LAYERS.index(layer), (source, other)
            if other != layer and not other.startswith("_"):
                assert not "".join(rest[:1]).startswith("_"), (source, other, rest)


def test_meanings_are_not_worked_out_from_operations():
    readers = {
        source.as_posix()
        for source in SOURCES
        if layer_of(source) != "_engine"
        and ".operation" in (PACKAGE / source).read_text("utf-8")
    }
    assert readers == {"_solvers/state_space/model.py"}


ABOVE = [x for x in SOURCES if layer_of(x) in ("_estimator", "_search", "_model")]


def test_no_modules_above_the_solvers_import_each_other():
    modules = {source.with_suffix("").parts: source for source in ABOVE}
    graph = {}
    for parts, source in modules.items():
        package = ".".join(("skgeorge", *parts[:-1]))
        names = imported((PACKAGE / source).read_text("utf-8"), package)
        graph[parts] = {tuple(x[:end]) for x in names for end in (-1, None)} & {
            *modules
        }
    assert sum(map(len, graph.values())) > len(graph)
    TopologicalSorter(graph).prepare()  # which raises at a cycle


def test_nothing_above_the_solvers_knows_one_by_name():
    name = r"(dense|state_?space|compressed|vecchia)"
    pattern = re.compile(rf'{name}solver|(==|!=|in \(?) ?"{name}"', re.I)
    assert pattern.search('if solver == "vecchia":') and pattern.search("DenseSolver")
    found = [x.name for x in ABOVE if pattern.search((PACKAGE / x).read_text("utf-8"))]
    assert found == ["pickling.py"]  # which reads what older releases stored


def test_no_two_classes_share_a_name():
    texts = (
        (PACKAGE / x).read_text("utf-8") for x in SOURCES if x.suffix in (".py", ".pyx")
    )
    names = Counter(re.findall(r"(?m)^(?:cdef )?class (\w+)", "\n".join(texts)))
    assert len(names) > 100
    assert not [name for name, count in names.items() if count > 1]


@pytest.mark.parametrize("n", [40, 1300])
def test_the_automatic_kernel_reaches_a_solver_in_eleven_frames(n):
    depths = []

    def is_in(frame, folder):
        return frame.f_code.co_filename.startswith(str(PACKAGE / folder))

    def watch(frame, event, _):
        if event == "call" and frame.f_code.co_name in ("whiten", "score", "solve"):
            stack = [frame]
            while stack[-1].f_back:
                stack.append(stack[-1].f_back)
            if is_in(frame, "_solvers"):
                depths.append(
                    sum(is_in(x, "") and not is_in(x, "_solvers") for x in stack)
                )

    rng = np.random.default_rng(0)
    X = rng.uniform(size=(n, 3))
    y = np.sin(5 * X[:, 0]) + 0.1 * rng.normal(size=n)
    sys.setprofile(watch)
    try:
        skgeorge.GaussianProcessRegressor("auto").fit(X, y)
    finally:
        sys.setprofile(None)
    assert 5 < max(depths) <= 11


def test_the_import_adds_no_large_package_to_scikit_learns():
    code = (
        "import sys, sklearn.gaussian_process; before = {*sys.modules}; "
        "import skgeorge; print(*{*sys.modules} - before)"
    )
    added = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "skgeorge.kernels" in added
    assert not [x for x in added if re.match("scipy|matplotlib|pandas|polars", x)]
