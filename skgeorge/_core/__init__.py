"""The compiled loops, and the choice among their builds for each instruction set."""

import os
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

if find_spec(f"{__name__}.cpu") is None:
    raise ImportError(
        "skgeorge's compiled core is not built. In the checkout, run "
        "`python -m pip install -e .` (it needs a C compiler). If you installed "
        "skgeorge already, start Python from outside the checkout."
    )

INSTRUCTION_SETS: list[str] = [
    name
    for name in import_module(f"{__name__}.cpu").instruction_sets()
    if find_spec(f"{__name__}.formulas_{name}")
]
INSTRUCTION_SET = os.environ.get("SKGEORGE_SIMD") or INSTRUCTION_SETS[0]
if INSTRUCTION_SET not in INSTRUCTION_SETS:
    raise ImportError(
        f"SKGEORGE_SIMD={INSTRUCTION_SET!r} cannot run here. Unset it, or choose one "
        f"of {INSTRUCTION_SETS}."
    )


def vectorised(module: str) -> ModuleType:
    """Import the build of a Cython module for the instruction set in use."""
    return import_module(f"{__name__}.{module}_{INSTRUCTION_SET}")
