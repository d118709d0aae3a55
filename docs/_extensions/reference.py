"""Write a page for each public module, and for each name in its `__all__`."""

import inspect
from importlib import import_module
from pathlib import Path

import skgeorge
from skgeorge._estimator.averaging import AveragedPredictor

MODULES = [skgeorge] + [
    import_module(f"skgeorge.{name}")
    for name in skgeorge.__all__
    if inspect.ismodule(getattr(skgeorge, name))
]
# The public path of each object. What `averaged` returns has none to import it by.
OBJECTS = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if callable(getattr(module, name))
} | {f"{AveragedPredictor.__module__}.AveragedPredictor": AveragedPredictor}


def members(kind):
    """Return a class's methods and properties, less those of its public bases."""
    bases = [x for x in OBJECTS.values() if x in kind.__mro__[1:]]
    return [
        name
        for name, value in inspect.getmembers(kind)
        if (inspect.isroutine(value) or isinstance(value, property))
        and (name == "__call__" or not name.startswith("_"))
        and not name.endswith("_request")
        and name != "get_metadata_routing"
        and not any(
            inspect.getattr_static(x, name, None) is inspect.getattr_static(kind, name)
            for x in bases
        )
    ]


def heading(title):
    return f"{title}\n{'=' * len(title)}\n\n"


def object_page(path, value):
    module, _, name = path.rpartition(".")
    text = heading(name) + f".. currentmodule:: {module}\n\n"
    if not inspect.isclass(value):
        return text + f".. autofunction:: {name}\n"
    for base, x in OBJECTS.items():
        if x in value.__mro__[1:]:
            text += f"It has the methods of :class:`~{base}`.\n\n"
            break
    text += f".. autoclass:: {name}\n\n"
    for member in members(value):
        kind = "method" if callable(getattr(value, member)) else "property"
        text += f"   .. auto{kind}:: {member}\n"
    return text


def module_page(module):
    def home(path):
        return "skgeorge" if "._" in path else path.rpartition(".")[0]

    paths = [path for path in OBJECTS if home(path) == module.__name__]
    return (
        heading(module.__name__)
        + f".. automodule:: {module.__name__}\n\n.. currentmodule:: None\n\n"
        + ".. autosummary::\n   :nosignatures:\n\n"
        + "".join(f"   ~{path}\n" for path in paths)
        + "\n.. toctree::\n   :hidden:\n\n"
        + "".join(f"   {path.rpartition('.')[2]}\n" for path in paths)
    )


def write_pages(app):
    pages = {x.__name__.replace(".", "_"): module_page(x) for x in MODULES}
    pages |= {
        path.rpartition(".")[2]: object_page(path, x) for path, x in OBJECTS.items()
    }
    (folder := Path(app.srcdir) / "api").mkdir(exist_ok=True)
    for stale in {*folder.iterdir()} - {folder / f"{name}.rst" for name in pages}:
        stale.unlink()
    for name, text in pages.items():
        (folder / f"{name}.rst").write_text(text, encoding="utf-8")


def setup(app):
    app.connect("builder-inited", write_pages)
    return {"parallel_read_safe": True}
