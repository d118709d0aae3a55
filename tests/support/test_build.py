"""What setup.py asks of the compiler, and which builds may be imported."""

import json
import runpy
import subprocess
import sys
import sysconfig
import zlib
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from shutil import copytree, ignore_patterns

import pytest

import skgeorge
from skgeorge._support import simd

ROOT = Path(__file__).parents[2]
RECORD = f"_support/modules{EXTENSION_SUFFIXES[0]}.json"


@pytest.fixture
def read_setup(monkeypatch):
    pytest.importorskip("Cython")
    monkeypatch.setattr(pytest.importorskip("setuptools"), "setup", lambda **_: None)
    monkeypatch.delenv("SKGEORGE_BASELINE_ONLY", raising=False)

    def read(platform="linux-x86_64", architectures=""):
        monkeypatch.setattr(sysconfig, "get_platform", lambda: platform)
        monkeypatch.setenv("ARCHFLAGS", architectures)
        return runpy.run_path(str(ROOT / "setup.py"))

    return read


PLAIN = ["-mavx2", "-mfma"]
UNIVERSAL = ["-Xarch_x86_64", "-mavx2", "-Xarch_x86_64", "-mfma"]


@pytest.mark.parametrize(
    ("platform", "architectures", "flags"),
    [
        ("linux-x86_64", "", PLAIN),
        ("linux-aarch64", "", None),
        ("win-amd64", "", ["/arch:AVX2"]),
        ("macosx-11.0-arm64", "", None),
        ("macosx-10.9-universal2", "", UNIVERSAL),
        ("macosx-10.9-universal2", "-arch arm64", None),
        ("macosx-10.9-universal2", "-arch x86_64", PLAIN),
        ("macosx-11.0-arm64", "-arch arm64 -arch x86_64", UNIVERSAL),
    ],
)
def test_avx_is_built_wherever_x86_is(read_setup, platform, architectures, flags):
    sets = read_setup(platform, architectures)["instruction_sets"]()
    assert sets.get("avx2") == flags


def test_unsafe_flags_are_told_from_others(read_setup):
    is_unsafe = read_setup()["UNSAFE_FLAG"].fullmatch
    unsafe = "-Ofast -ffast-math -ffinite-math-only -fno-honor-nans -ffp-model=fast"
    others = "-O3 -fno-fast-math -march=native -mfpmath=sse -ffp-model=precise"
    assert all(map(is_unsafe, unsafe.split()))
    assert not any(map(is_unsafe, others.split()))


def test_only_the_recorded_modules_are_one_build(tmp_path):
    (tmp_path / "_support").mkdir()
    module, record = tmp_path / "tape.so", tmp_path / RECORD
    module.write_bytes(b"new")
    record.write_text(json.dumps({"tape.so": zlib.crc32(b"new")}))
    assert simd._is_one_build(tmp_path)
    module.write_bytes(b"old")
    assert not simd._is_one_build(tmp_path)


@pytest.mark.parametrize("unfinished", [False, True])
def test_a_checkout_says_how_to_build(tmp_path, unfinished):
    left_out = ignore_patterns("*.json", *([] if unfinished else ["*.so", "*.pyd"]))
    copytree(skgeorge.__path__[0], tmp_path / "skgeorge", ignore=left_out)
    if unfinished:
        (tmp_path / "skgeorge" / RECORD).write_text("")
    command = [sys.executable, "-c", "import skgeorge"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "not built" in result.stderr and "pip install" in result.stderr
    assert ("did not finish" in result.stderr) == unfinished
