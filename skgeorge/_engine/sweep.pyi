from enum import IntEnum

from .._support.arrays import Array
from .tape import Worker

class Layout(IntEnum):
    RECTANGLE = 0
    TRIANGLE = 1
    PAIRED = 2

class Sweep:
    def __init__(
        self,
        worker: Worker,
        left: Array,
        right: Array,
        layout: Layout,
        noise: bool,
        start: int,
        stop: int,
    ) -> None: ...
    def fill(self, out: Array, mirror: bool) -> None: ...
    def apply(self, weights: Array, out: Array) -> None: ...
    def contract(self, seed: Array, by_input: bool) -> Array: ...
    def tangents(self, vectors: Array, seed: Array) -> tuple[Array, Array]: ...
    def differentiate(self, values: Array, out: Array, by_input: bool) -> None: ...
