from ..._support.arrays import Array
from .series import Rows

class Outside:
    def __init__(
        self, rows: Rows, times: Array, start: int, stop: int, begin: float, end: float
    ) -> None: ...
    def draw(self, count: int, spare: int) -> tuple[Rows, int]: ...

def blend(
    gradients: Array,
    weights: Array,
    fitted: int,
    row_weights: Array,
    tolerances: Array,
    ulps: float,
    repeats: int,
) -> tuple[Array, Array, int]: ...
