"""What every layer needs: array checks, threads, memory and vector math."""

from . import simd  # noqa: F401  (it says so if the Cython modules are not built)
