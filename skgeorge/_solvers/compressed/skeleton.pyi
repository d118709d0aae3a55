from ..._support.arrays import Array
from .series import Rows

def interpolate(
    groups: list[list[tuple[Array, Array, int]]], weights: Array
) -> tuple[Rows, Array, list[float]]: ...
