from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._support.arrays import Array

class Filter:
    def __init__(self, sizes: Sequence[int], amplitudes: Sequence[float]) -> None: ...
    def advance(self, chunk: Any, state: Array) -> bool: ...
    def differentiate(
        self, chunk: Any, weight: float, adjoint: Array
    ) -> tuple[Array, Array]: ...
    def smooth(
        self,
        chunk: Any,
        later: Array,
        linked: bool,
        rows: NDArray[np.intp],
        probes: Array,
    ) -> tuple[Array, Array]: ...
    def simulate(self, chunk: Any, x: Array, normal: Array) -> None: ...

def contract(seeds: Array, steps: Array) -> tuple[float, float]: ...
