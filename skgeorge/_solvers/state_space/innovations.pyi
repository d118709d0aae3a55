from typing import Any

from ..._support.arrays import Array

def measure(chunk: Any, white: Array | None = None) -> tuple[float, float]: ...
