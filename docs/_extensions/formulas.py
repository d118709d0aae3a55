"""Write formulas as MathML, which a browser shows without a script or a network."""

import re

from docutils import nodes
from latex2mathml.converter import convert


def spaced(node):
    """The converter leaves no gap after a function's name."""
    return re.sub(r"\\(log|exp) ", r"\\,\\\1\\, ", node.astext())


def inline(writer, node):
    writer.body.append(convert(spaced(node)))
    raise nodes.SkipNode


def block(writer, node):
    formula = convert(spaced(node), display="block")
    writer.body.append(f'<div class="formula">{formula}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (inline, None), (block, None))
    return {"parallel_read_safe": True}
