"""Write a kernel tree as the code that builds it."""

import inspect
import math
from functools import cache
from typing import Any

from sklearn.gaussian_process import kernels as sk

from .._engine import tree

_BINDING = {"+": 1, "*": 2, "**": 3, "": 4}  # how tightly each form holds together
_SKLEARN_SYMBOLS = {sk.Sum: "+", sk.Product: "*", sk.Exponentiation: "**"}


def describe(kernel: Any) -> str:
    written: list[tuple[str, str]] = []  # each operand's text and outermost symbol
    for _, node in tree.walk(kernel):
        names = tree.operand_names(node)
        operands = [written.pop() for _ in names][::-1]
        symbol = _SKLEARN_SYMBOLS.get(type(node), "")
        if tree.is_ours(node) and not _options(node):
            symbol = getattr(node, "_symbol", "")
        if symbol == "**":
            text = f"{_bracket(*operands[0], 4)} ** {_literal(node.exponent)}"
        elif symbol:
            first = _bracket(*operands[0], _BINDING[symbol])
            if _is_number(node.k1) and tree.is_ours(node.k2):
                first = _literal(math.exp(node.k1.log_constant))
            text = f"{first} {symbol} {_bracket(*operands[1], _BINDING[symbol] + 1)}"
        elif tree.is_ours(node):
            words = [text for text, _ in operands] + _arguments(node) + _options(node)
            text = f"{type(node).__name__}({', '.join(words)})"
        else:
            text = repr(node)
        written.append((text, symbol))
    return written[0][0]


def _bracket(text: str, symbol: str, binding: int) -> str:
    return text if _BINDING[symbol] >= binding else f"({text})"


def _is_number(node: Any) -> bool:
    return getattr(node, "_stands_for_number", False) and not _options(node)


@cache
def _positional(kind: Any) -> list[str]:
    parameters = inspect.signature(kind).parameters.values()
    return [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]


def _arguments(node: Any) -> list[str]:
    names = [x for x in _positional(node.__class__) if x not in node._operands]
    return [f"{name}={_literal(getattr(node, name))}" for name in names]


def _options(node: Any) -> list[str]:
    """Return the keyword-only arguments that are not at their defaults."""
    positional = _positional(node.__class__)
    return [
        f"{name}={text}"
        for name, value in node.get_params(deep=False).items()
        if name not in positional
        and value is not (default := getattr(type(node), name, None))
        and (text := _literal(value)) != _literal(default)
    ]


def _literal(value: Any) -> str:
    if hasattr(value, "tolist"):  # NumPy's arrays and scalars, and pandas's Series
        value = value.tolist()
    if isinstance(value, float):
        if math.isinf(value):
            return f'float("{value}")'
        # What was typed stays whole; what was fitted is rounded.
        rounded = float(f"{value:.13g}")
        return repr(
            rounded if rounded == float(f"{value:.10g}") else float(f"{value:.6g}")
        )
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, tuple):
        return f"({', '.join(map(_literal, value))}{',' * (len(value) == 1)})"
    if callable(value) and hasattr(value, "__name__"):
        return value.__name__
    return repr(value)
