from ..._engine.points import Points
from ..._engine.program import Program
from ..._support.arrays import Array

def predict(
    program: Program,
    query: Points,
    points: Points,
    weights: Array,
    lower: Array | None,
    noise: bool,
) -> tuple[Array, Array | None]: ...
def predict_gradient(
    program: Program, query: Points, points: Points, weights: Array, lower: Array | None
) -> Array: ...
