"""Let plain Markdown link to the site's gallery and reference."""

import re

from docutils import nodes
from reference import OBJECTS, members
from sphinx import addnodes

import skgeorge

_REGRESSOR = "skgeorge.GaussianProcessRegressor"
TARGETS = {
    name: f"{_REGRESSOR}.{name}" for name in members(skgeorge.GaussianProcessRegressor)
} | {path.rpartition(".")[2]: path for path in OBJECTS}


def to_gallery(app, name, source):
    source[0] = re.sub(
        r"\]\(examples/(?:(\w+)\.py)?\)",
        lambda found: f"](gallery/{found[1] or 'index'}.rst)",
        source[0],
    )


def to_reference(app, tree):
    """Link each public name that stands alone as code."""
    page = app.env.docname
    for node in list(tree.findall(nodes.literal)):
        target = TARGETS.get(node.astext())
        is_method = target is not None and target not in OBJECTS
        if is_method and (page.startswith("api/") or page == "from-george"):
            continue  # where it may be another class's
        if is_method and page == "forecasting":
            target = target.replace("Regressor", "Forecaster")
        if target and isinstance(node.parent, nodes.paragraph):
            link = addnodes.pending_xref(
                refdomain="py", reftype="obj", reftarget=target
            )
            node.replace_self(link)
            link += node


def as_text(app, environment, node, text):
    """An inherited docstring may refer to a section of scikit-learn's own manual."""
    return (
        text if node["reftype"] == "ref" and node["refdoc"].startswith("api/") else None
    )


def setup(app):
    app.connect("missing-reference", as_text)
    app.connect("source-read", to_gallery)
    app.connect("doctree-read", to_reference)
    return {"parallel_read_safe": True}
