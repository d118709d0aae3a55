from typing import NamedTuple

from .arrays import Array

class Spacing(NamedTuple):
    gap: float
    span: float
    extent: float

def std_of(values: Array, size: float = 0) -> float: ...
def spacing_of(column: Array) -> Spacing: ...
