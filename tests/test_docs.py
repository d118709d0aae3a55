"""Run the manual, the examples and the docstrings, and follow the links."""

import ast
import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
import sys
import types
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import skgeorge

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = sorted(ROOT.glob("docs/examples/*.py"))
MODULES = ["skgeorge"] + [
    module.name for module in pkgutil.walk_packages(skgeorge.__path__, "skgeorge.")
]
PUBLIC_MODULES = [name for name in MODULES if "._" not in name]

FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\(([^)\s]+)\)")

# What a reader copies must run without a warning.
pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore:FigureCanvasAgg is non-interactive"
)


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


def each(argument, paths):
    return pytest.mark.parametrize(argument, paths, ids=lambda path: path.name)


def text_of(path):
    return path.read_text(encoding="utf-8")


def python_blocks(text):
    """Yield each block, padded so that a traceback gives the page's line numbers."""
    for fence in FENCE.finditer(text):
        indent, language, code = fence.groups()
        if language == "python":
            padding = "\n" * text.count("\n", 0, fence.start(3))
            yield padding + re.sub(f"(?m)^{indent}", "", code)


def anchors(page):
    """Return the fragments that GitHub makes of a page's headings."""
    headings = re.findall(r"(?m)^#+ (.*)", FENCE.sub("", text_of(page)))
    return {re.sub(r"[^\w\- ]", "", x.lower()).replace(" ", "-") for x in headings}


def relative_links(page):
    """Yield the file and the fragment of each link that stays in the repository."""
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", text_of(page)))
    for link in LINK.findall(prose):
        if not re.match(r"\w+:", link):
            path, _, fragment = link.partition("#")
            yield (page.parent / path).resolve() if path else page, fragment


def broken_links(page):
    return [
        (path.name, fragment)
        for path, fragment in relative_links(page)
        if not path.exists()
        or (fragment and path.suffix == ".md" and fragment not in anchors(path))
    ]


def undocumented(module):
    """Yield the module's public names, and their members, that have no docstring."""
    for name in module.__all__:
        value = getattr(module, name)
        # Not getdoc: a class would inherit one, and a dataclass makes one up.
        if not value.__doc__ or value.__doc__.startswith(f"{name}("):
            yield name
        for base in getattr(value, "__mro__", ()):
            if base.__module__.startswith(module.__name__.partition(".")[0]):
                for member, item in vars(base).items():
                    is_code = inspect.isroutine(item) or isinstance(item, property)
                    is_ours = not member.startswith(("_", "set_fit", "set_partial"))
                    if (
                        is_code
                        and is_ours
                        and not inspect.getdoc(getattr(base, member))
                    ):
                        yield f"{name}.{member}"


@each("page", [page for page in PAGES if any(python_blocks(text_of(page)))])
def test_page_runs(page, monkeypatch):
    # A real module, so that what a page defines can be pickled.
    module = types.ModuleType("manual_page")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    for code in python_blocks(text_of(page)):
        exec(compile(code, str(page), "exec"), vars(module))


@each("script", EXAMPLES)
def test_example_runs(script, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out or any(tmp_path.iterdir()), "It showed nothing."


def doctests():
    """Return each docstring that has an example, once."""
    # Searching by module would miss the methods of classes that are published under
    # another module's name.
    finder, found = doctest.DocTestFinder(), {}
    for module in map(importlib.import_module, MODULES):
        tests = finder.find(module)
        for value in vars(module).values():
            if inspect.isclass(value) and value.__module__.startswith("skgeorge"):
                tests += finder.find(value, module=False, globs=vars(module))
        found |= {test.docstring: test for test in tests if test.examples}
    return list(found.values())


@pytest.mark.parametrize("test", doctests(), ids=lambda test: test.name)
def test_docstring_example(test):
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(test).failed


@each("page", PAGES)
def test_links_resolve(page):
    assert not broken_links(page)


@each("page", [ROOT / "docs/troubleshooting.md", ROOT / "tests/stored/phrases.txt"])
def test_quoted_messages_are_real(page):
    """Programs filter on the phrases that a released manual has quoted."""
    strings = "\n".join(
        node.value
        for path in Path(skgeorge.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(text_of(path)))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    quotes = re.findall("“(.*?)”", text_of(page))
    assert quotes
    assert not [quote for quote in quotes if quote not in strings]


def test_a_released_phrase_that_is_put_together_at_run_time():
    gp = skgeorge.GaussianProcessRegressor(mean=lambda X: [1.0, 2.0])
    with pytest.raises(ValueError, match="mean returned the shape"):
        gp.fit([[0], [1], [2]], [0, 1, 2])


def unexplained(value):
    """Return the arguments that a docstring's sections do not describe."""
    entries = re.findall(
        r"(?m)^([*\w][*\w, ]*?)(?: : .*)?\n    \S", inspect.getdoc(value)
    )
    described = re.findall(r"\w+", " ".join(entries))
    return set(inspect.signature(value).parameters) - {"self", *described}


@pytest.mark.parametrize("name", PUBLIC_MODULES)
def test_docstrings_give_each_argument(name):
    module = importlib.import_module(name)
    for value in filter(callable, (getattr(module, x) for x in module.__all__)):
        methods = inspect.getmembers(value, inspect.isroutine)
        ours = [
            x
            for key, x in methods
            if not re.match("_|set_.*_request", key) and "skgeorge" in x.__module__
        ]
        assert not {x: unexplained(x) for x in [value, *ours] if unexplained(x)}


@pytest.mark.parametrize("name", PUBLIC_MODULES)
def test_public_names_have_docstrings(name):
    module = importlib.import_module(name)
    assert module.__doc__
    assert not list(undocumented(module))


def test_the_checks_find_what_they_look_for(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# A `title`\n[a](#a-title) [b](#other) ![c](gone.png) [d](https://x.org)\n"
        "```sh\n# other\n```\n- item\n  ```python\n  x = f[0](y)\n  ```\n"
    )
    assert broken_links(page) == [("page.md", "other"), ("gone.png", "")]
    assert list(python_blocks(text_of(page))) == ["\n" * 7 + "x = f[0](y)\n"]

    class Bare(dict):
        def method(self): ...

    module = types.SimpleNamespace(__name__=__name__, __all__=["Bare"], Bare=Bare)
    assert list(undocumented(module)) == ["Bare", "Bare.method"]

    def function(a, b, c):
        """Text.

        a : int
        b, d
            Words.
        """

    assert unexplained(function) == {"a", "c"}
