from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._support.arrays import Array

class Tangents:
    def __init__(
        self,
        blocks: NDArray[np.intp],
        moves: Sequence[tuple[int, int, int, float]],
        n_noise: int,
        n_basis: int,
        n_targets: int,
    ) -> None: ...
    def step_back(
        self, chunk: Any, changes: Sequence[Array | None], notes: Array, direct: Array
    ) -> None: ...
    def average_information(self) -> Array: ...
