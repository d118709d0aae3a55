"""Build the Cython modules, the vector loops once for each instruction set."""

import os
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

PACKAGE = Path("skgeorge")
HEADERS = sorted(PACKAGE.rglob("*.h"))
VECTORISED = {"formulas", "geometry", "kalman", "neighbors", "transitions"}

PLATFORM = sysconfig.get_platform()
MSVC = PLATFORM.startswith("win")
CHECKED = os.environ.get("SKGEORGE_BOUNDSCHECK") == "1"
BASELINE_ONLY = os.environ.get("SKGEORGE_BASELINE_ONLY") == "1"  # quicker to compile

if MSVC:
    FLAGS = ["/O2"]
    X86_FLAGS = {"avx2": ["/arch:AVX2"], "avx512": ["/arch:AVX512"]}
else:
    FLAGS = ["-O1", "-g1"] if CHECKED else ["-O3", "-g0"]
    FLAGS += ["-fno-math-errno", "-fno-trapping-math"]
    X86_FLAGS = {
        "avx2": ["-mavx2", "-mfma"],
        "avx512": ["-mavx512f", "-mavx512dq", "-mfma", "-mprefer-vector-width=512"],
    }

INSTRUCTION_SETS = {"baseline": []}
if PLATFORM.endswith(("x86_64", "amd64")) and not BASELINE_ONLY:
    INSTRUCTION_SETS |= X86_FLAGS


DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "infer_types": True,
    "auto_pickle": False,
}


def extension(source, name, flags=()):
    module = Extension(
        ".".join((*source.parent.parts, name)),
        [source.as_posix()],
        include_dirs=sorted({header.parent.as_posix() for header in HEADERS}),
        depends=[header.as_posix() for header in HEADERS],
        extra_compile_args=[*FLAGS, *flags],
    )
    return cythonize(
        module,
        build_dir=f"build/{'checked' if CHECKED else 'cython'}/{name}",
        compiler_directives=DIRECTIVES,
        shared_utility_qualified_name="skgeorge._support.runtime",
        quiet=True,
    )[0]


def extensions():
    # Cython generates its memoryview support here, once, and not in every module.
    yield extension(PACKAGE / "_support/runtime.c", "runtime")
    for source in sorted(PACKAGE.rglob("*.pyx")):
        if source.stem in VECTORISED:
            for name, flags in INSTRUCTION_SETS.items():
                yield extension(source, f"{source.stem}_{name}", flags)
        else:
            yield extension(source, source.stem)


setup(
    ext_modules=list(extensions()),
    options={"build_ext": {"parallel": min(os.cpu_count() or 1, 4)}},
)
