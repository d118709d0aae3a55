from ..._support.arrays import Array

def matern(
    times: Array, rate: float, prior: Array, steps: Array, by_rate: Array | None = None
) -> None: ...
def oscillator(
    times: Array,
    period: float,
    quality: float,
    steps: Array,
    by_period: Array | None = None,
    by_quality: Array | None = None,
) -> None: ...
def spline(times: Array, origin: float, steps: Array) -> None: ...
