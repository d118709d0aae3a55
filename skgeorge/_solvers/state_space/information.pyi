from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._support.arrays import Array

def push(
    steps: Array,
    change: Array | None,
    amplitude: float,
    r: Array,
    x: Array,
    carried: Array,
    out: Array,
) -> None: ...
def pair(
    chunk: Any,
    blocks: NDArray[np.intp],
    notes: Array,
    starts: NDArray[np.intp],
    places: NDArray[np.intp],
    pushes: Array,
    slopes: Array,
    sums: Array,
) -> None: ...
