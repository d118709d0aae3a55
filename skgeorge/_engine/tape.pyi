from collections.abc import Sequence
from typing import Any

from .._support.arrays import Array

class Tape:
    n_steps: int
    n_theta: int
    n_columns: int
    def __init__(
        self, nodes: Sequence[Any], first: int, root: int, n_theta: int, n_columns: int
    ) -> None: ...

class Worker:
    def __init__(self, tape: Tape, theta: Array, hooks: dict[int, Any]) -> None: ...
