"""The documentation of the arguments that kernels share."""

import inspect

_SHARED = {
    "metric_bounds": """pair, list of pairs, dict or "fixed", optional
    In the units of `metric`; a dict is by name, in the units of theta. For a matrix,
    (low, high) keeps the diagonal of its Cholesky factor between √low and √high, and
    the other entries within ±√high.""",
    "block": """pair or list of pairs, optional
    The kernel is zero unless both points lie in this closed box.""",
    "lower": """bool, default=True
    It has no effect, as in george.""",
    "axes": """int, str or a list of them, optional
    The columns that the kernel sees, by number or by their names in a data frame. By
    default, all. `Kernel` gives the rules for names.""",
    "ndim": """int, optional
    The number of columns that the data must have. By default, any.""",
    "bounds": """list or dict, optional
    george's form of bounds: in the units of theta, in order or by name.""",
    "frozen": """tuple of str, default=()
    The names of the parameters that no fit changes.""",
}
_BOUNDS = """pair, list of pairs or "fixed", optional
    The bounds of `{}`, in its units."""


def document(kind: type) -> None:
    """Add to a kernel's docstring the arguments that it leaves out."""
    text, lines = inspect.cleandoc(kind.__doc__ or ""), []
    for name in inspect.signature(kind).parameters:
        bounded = name.removesuffix("_bounds")
        if (name in _SHARED or bounded != name) and f"\n{name} : " not in text:
            lines.append(f"{name} : {_SHARED.get(name) or _BOUNDS.format(bounded)}")
    if text and lines:
        kind.__doc__ = "\n".join([text, "\nOther Parameters\n----------------", *lines])
