"""Imports between the rooms point one way, and only the engine names operations."""

import re
from importlib.util import resolve_name
from pathlib import Path

import pytest

import skgeorge

PACKAGE = Path(skgeorge.__file__).parent
ROOMS = [  # each may import those after it
    *("plot", "testing", "datasets"),
    *("_estimator", "_search", "_model", "_solvers"),
    *("kernels", "metrics", "modeling"),
    *("_engine", "_support"),
]
SOURCES = [
    path.relative_to(PACKAGE)
    for path in sorted(PACKAGE.rglob("*"))
    if path.suffix in (".py", ".pyi", ".pyx", ".pxd")
    and path != PACKAGE / "__init__.py"
]


def room_of(source):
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


def test_every_file_is_in_a_room():
    assert set(map(room_of, SOURCES)) == set(ROOMS)


@pytest.mark.parametrize("room", ROOMS)
def test_imports_point_down(room):
    for source in (source for source in SOURCES if room_of(source) == room):
        package = ".".join(("skgeorge", *source.parent.parts))
        for other, *rest in imported((PACKAGE / source).read_text("utf-8"), package):
            assert ROOMS.index(other) >= ROOMS.index(room), (source, other)
            if other != room and not other.startswith("_"):
                assert not "".join(rest[:1]).startswith("_"), (source, other, rest)


def test_meanings_are_not_worked_out_from_operations():
    readers = {
        source.as_posix()
        for source in SOURCES
        if room_of(source) != "_engine"
        and ".operation" in (PACKAGE / source).read_text("utf-8")
    }
    assert readers == {"_solvers/state_space/model.py"}
