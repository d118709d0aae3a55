import numpy as np
from numpy.typing import NDArray

from ..._support.arrays import Array

class RankedTree:
    def __init__(self, places: Array, ranks: NDArray[np.intp]) -> None: ...
    def search(
        self,
        places: Array,
        limits: NDArray[np.intp],
        found: NDArray[np.intp],
        distances: Array,
        first: int,
        stop: int,
        slack: float,
    ) -> None: ...
