"""Build the Cython modules, the vector loops once for each instruction set.

Every .pyx in the package is built. To vectorise one, add its file's stem to VECTORISED,
and import it with `skgeorge._support.simd.vectorised(__package__, stem)`.
"""

import json
import os
import re
import sysconfig
import zlib
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

PACKAGE = Path("skgeorge")
HEADERS = sorted(PACKAGE.rglob("*.h"))
VECTORISED = {
    "formulas",
    "geometry",
    "information",
    "innovations",
    "kalman",
    "long_rows",
    "mixture",
    "neighbors",
    "step",
    "transitions",
}

PLATFORM = sysconfig.get_platform()
MSVC = PLATFORM.startswith("win")
CHECKED = os.environ.get("SKGEORGE_BOUNDSCHECK") == "1"
BASELINE_ONLY = os.environ.get("SKGEORGE_BASELINE_ONLY") == "1"  # quicker to compile
GENERATED = Path("build/include")

# Our exp and sin round by adding and subtracting a large number, and our checks look
# for NaN. These flags optimise both away. cpu.pyx stops the build if one slips through.
UNSAFE_FLAG = re.compile(
    r"-Ofast|--?f?fast-math|-f(unsafe-math-optimizations|associative-math"
    r"|reciprocal-math|finite-math-only|no-signed-zeros|no-honor-\w+|approx-func"
    r"|single-precision-constant|denormal-fp-math=.*|f?p-model=(fast|aggressive).*)"
    r"|-m(daz-ftz|recip.*|fpmath=.*(387|both).*)"
)

if MSVC:
    FLAGS = ["/O2", "/fp:precise"]
    X86_FLAGS = {"avx2": ["/arch:AVX2"], "avx512": ["/arch:AVX512"]}
else:
    FLAGS = ["-O1", "-g1"] if CHECKED else ["-O3", "-g0"]
    FLAGS += ["-fno-math-errno", "-fno-trapping-math"]
    X86_FLAGS = {
        "avx2": ["-mavx2", "-mfma"],
        "avx512": ["-mavx512f", "-mavx512dq", "-mfma", "-mprefer-vector-width=512"],
    }

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "infer_types": True,
    "auto_pickle": False,
}


def instruction_sets():
    """Return the flags for each build of a vectorised module."""
    targets = PLATFORM
    if PLATFORM.startswith("macosx"):
        targets = os.environ.get("ARCHFLAGS") or PLATFORM
    sets = {"baseline": []}
    if re.search("x86_64|amd64|universal2", targets) and not BASELINE_ONLY:
        # One command compiles both halves of a universal binary.
        prefix = ["-Xarch_x86_64"] if re.search("universal2|arm64", targets) else []
        for name, flags in X86_FLAGS.items():
            sets[name] = [word for flag in flags for word in (*prefix, flag)]
    return sets


def extension(source, name, flags=()):
    return Extension(
        ".".join((*source.parent.parts, name)),
        [source.as_posix()],
        include_dirs=sorted({header.parent.as_posix() for header in HEADERS}),
        depends=[header.as_posix() for header in HEADERS],
        extra_compile_args=[*FLAGS, *flags],
    )


def extensions():
    # Cython generates its memoryview support here, once, and not in every module.
    yield extension(PACKAGE / "_support/runtime.c", "runtime")
    for source in sorted(PACKAGE.rglob("*.pyx")):
        if source.stem in VECTORISED:
            for name, flags in instruction_sets().items():
                yield extension(source, f"{source.stem}_{name}", flags)
        else:
            yield extension(source, source.stem)


def declare_blas_integer():
    """Provide `from blas_integer cimport blas_int`: SciPy's own type, or else int."""
    theirs = Path(find_spec("scipy").origin).parent / "linalg/cython_blas.pxd"
    text = "ctypedef int blas_int\n"
    if re.search(r"\bblas_int\b", theirs.read_text("utf-8")):
        text = "from scipy.linalg.cython_blas cimport blas_int\n"
    ours = GENERATED / "blas_integer.pxd"
    if not ours.exists() or ours.read_text() != text:  # a new date means a rebuild
        GENERATED.mkdir(parents=True, exist_ok=True)
        ours.write_text(text)


def translate(module):
    """Replace a module's Cython source by C, which is written only if outdated."""
    name, flags = module.name.rpartition(".")[2], [*module.extra_compile_args]
    (translated,) = cythonize(
        module,
        build_dir=f"build/{'checked' if CHECKED else 'cython'}/{name}",
        include_path=[".", GENERATED.as_posix()],
        compiler_directives=DIRECTIVES,
        shared_utility_qualified_name="skgeorge._support.runtime",
        quiet=True,
    )
    # Cython drops repeated flags, and mixes in those of a source's other builds.
    vars(module).update(vars(translated), extra_compile_args=flags)


class Build(build_ext):
    def run(self):
        # In a checkout, simd.py imports only the very modules that this record lists.
        suffix = EXTENSION_SUFFIXES[0]
        record = PACKAGE / f"_support/modules{suffix}.json"
        if self.inplace:
            record.write_text("")
            for old in list(PACKAGE.rglob(f"*{suffix}")):
                old.unlink()  # those that are up to date come back from build/
        declare_blas_integer()
        for module in self.extensions:
            translate(module)
        super().run()
        if self.inplace:
            sums = {
                path.relative_to(PACKAGE).as_posix(): zlib.crc32(path.read_bytes())
                for path in PACKAGE.rglob(f"*{suffix}")
            }
            record.write_text(json.dumps(sums))

    def build_extensions(self):
        # The linker too: there, -ffast-math makes the whole process flush subnormals.
        for tool in ("compiler_so", "linker_so"):
            command = getattr(self.compiler, tool, None) or []
            if unsafe := list(filter(UNSAFE_FLAG.fullmatch, command)):
                self.warn(f"leaving out {' '.join(unsafe)}: results would be wrong")
                command[:] = [word for word in command if word not in unsafe]
        # The guard goes first, so that a bad compiler leaves no module behind.
        self.build_extension(self.ext_map["skgeorge._support.cpu"])
        super().build_extensions()


setup(
    ext_modules=list(extensions()),
    cmdclass={"build_ext": Build},
    options={"build_ext": {"parallel": min(os.cpu_count() or 1, 4)}},
)
