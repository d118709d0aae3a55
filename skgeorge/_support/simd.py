"""The choice among the builds of a Cython module for each instruction set."""

import json
import os
import sys
import zlib
from importlib import import_module
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType


def _is_one_build(package: Path) -> bool:
    """Whether a checkout holds the modules that setup.py recorded when it finished."""
    record = package / f"_support/modules{EXTENSION_SUFFIXES[0]}.json"
    if not record.exists():  # a wheel, which is built and installed as a whole
        return True
    try:
        sums = json.loads(record.read_text())
        return all(zlib.crc32((package / x).read_bytes()) == sums[x] for x in sums)
    except (OSError, ValueError):
        return False


if not _is_one_build(Path(__file__).parents[1]):
    raise ImportError(
        "skgeorge's compiled core is not built completely: a rebuild did not finish, "
        "or its modules come from different builds. In the checkout, run "
        "`python setup.py build_ext --inplace` or `python -m pip install -e .`, and "
        "let it finish."
    )
if find_spec("skgeorge._support.cpu") is None:
    raise ImportError(
        "skgeorge's compiled core is not built. In the checkout, run "
        "`python -m pip install -e .` (it needs a C compiler). If you installed "
        "skgeorge already, start Python from outside the checkout."
    )

INSTRUCTION_SETS: list[str] = [
    name
    for name in import_module("skgeorge._support.cpu").instruction_sets()
    if find_spec(f"skgeorge._engine.formulas_{name}")
]
INSTRUCTION_SET = os.environ.get("SKGEORGE_SIMD") or INSTRUCTION_SETS[0]
if INSTRUCTION_SET not in INSTRUCTION_SETS:
    raise ImportError(
        f"SKGEORGE_SIMD={INSTRUCTION_SET!r} cannot run here. Unset it, or choose one "
        f"of {INSTRUCTION_SETS}."
    )


def vectorised(package: str, module: str) -> ModuleType:
    """Import the build of a Cython module for the instruction set in use."""
    chosen = import_module(f"{package}.{module}_{INSTRUCTION_SET}")
    # Some tools import every module of a package. One that cannot run here would crash.
    for name in {"avx2", "avx512"}.difference(INSTRUCTION_SETS):
        sys.modules[f"{package}.{module}_{name}"] = chosen
    return chosen
