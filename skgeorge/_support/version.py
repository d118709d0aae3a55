"""Our version, and what to paste into a report of a fault or of a timing."""

import platform
from importlib.metadata import version

from threadpoolctl import threadpool_info

from .simd import INSTRUCTION_SET, INSTRUCTION_SETS
from .threads import thread_count

__version__ = "0.1.0"


def show_versions() -> None:
    """Print the versions, the vector instruction set and the thread count in use."""
    facts = {
        "skgeorge": __version__,
        "python": platform.python_version(),
        "platform": platform.platform(),
    }
    for name in ("numpy", "scipy", "scikit-learn", "joblib", "threadpoolctl"):
        facts[name] = version(name)
    facts["instruction set"] = f"{INSTRUCTION_SET} (of {', '.join(INSTRUCTION_SETS)})"
    facts["threads"] = str(thread_count())
    facts["BLAS"] = ", ".join(
        f"{pool['internal_api']} {pool['version']}"
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    )
    for name, fact in facts.items():
        print(f"{name:>15}: {fact}")
