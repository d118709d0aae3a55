from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._support.arrays import Array

class Filter:
    def __init__(
        self, blocks: NDArray[np.intp], amplitudes: Sequence[float]
    ) -> None: ...
    def advance(
        self, chunk: Any, states: Array, spans: NDArray[np.intp] | None = None
    ) -> bool: ...
    def differentiate(
        self, chunk: Any, weight: float, adjoint: Array, notes: Array | None = None
    ) -> tuple[Array, Array]: ...
    def smooth(
        self,
        chunk: Any,
        later: Array,
        linked: bool,
        rows: NDArray[np.intp],
        probes: Array,
        spans: NDArray[np.intp] | None = None,
        marks: Array | None = None,
        resume: bool = False,
    ) -> tuple[Array, Array]: ...
    def simulate(self, chunk: Any, x: Array, normal: Array) -> None: ...

def contract(seeds: Array, steps: Array) -> tuple[float, float]: ...
