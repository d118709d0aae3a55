from typing import Any

from ..._support.arrays import Array
from .series import Rows

class Elimination:
    remainder: Any
    log_determinant: float
    least_pivot: float
    def __init__(
        self,
        covariance: Array,
        weights: Array,
        order: Rows,
        coefficients: Array,
    ) -> None: ...
    def sweep(self, values: Array, rows: Rows, backwards: bool) -> None: ...
    def invert(self, above: Array) -> Array: ...
