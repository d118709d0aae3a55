"""The column along which a kernel's rows are sorted."""

from ..._engine.meanings import Role, Trait
from ..._engine.points import Points
from ..._engine.program import Code


def signal_columns(code: Code) -> set[int]:
    """Return the table's columns that reach the matrix off its diagonal."""
    found: list[set[int] | None] = []  # None stands for white noise
    for node in code.nodes:
        operands = [found[i] for i in node.operands]
        signals = [columns for columns in operands if columns is not None]
        silenced = not signals if node.trait is Trait.SUM else None in operands
        white = silenced or node.slot(Role.NOISE) is not None
        found.append(None if white else set(node.columns).union(*signals))
    return found[-1] or set()


def find_axis(code: Code, points: Points) -> int | None:
    """Return the one column of the table that decides the kernel, if there is one."""
    if code.n_inputs is None:
        return None
    columns = signal_columns(code)
    if len(columns) <= 1 or code.n_inputs == 1:
        return min(columns, default=0) if len(columns) == 1 else 0
    sources = [{column} for column in range(code.n_inputs)]
    for feature in code.features:
        width = feature(points.rows(feature.columns)).shape[1]
        sources += [set().union(*(sources[c] for c in feature.columns))] * width
    inputs = set().union(*(sources[column] for column in columns))
    return inputs.pop() if len(inputs) == 1 else None
