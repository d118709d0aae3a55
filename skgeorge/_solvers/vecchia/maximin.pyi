import numpy as np
from numpy.typing import NDArray

def maximin_order(
    places: NDArray[np.float64], first: int, slack: float
) -> NDArray[np.intp]: ...
