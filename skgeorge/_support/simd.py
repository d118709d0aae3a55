"""The choice among the builds of a Cython module for each instruction set."""

import os
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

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
    return import_module(f"{package}.{module}_{INSTRUCTION_SET}")
