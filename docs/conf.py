"""The manual as a site: sphinx-build -W docs build/html"""

import sys
from pathlib import Path

import skgeorge

sys.path.append(str(Path(__file__).parent / "_extensions"))

project, version = "skgeorge", skgeorge.__version__
release = version
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
    "formulas",
    "links",
    "reference",
]
exclude_patterns = ["examples", "_build"]
default_role = "code"
smartquotes = False  # which would bend the quotes of "auto"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_typehints = "none"
autosummary_generate = False
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "notebook_extensions": [],
    "write_computation_times": False,
    "min_reported_time": 1e9,
    "show_signature": False,
    "within_subsection_order": "ExampleTitleSortKey",
}

html_theme = "pydata_sphinx_theme"
html_title = "skgeorge"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"
html_show_copyright = html_show_sourcelink = False
html_sidebars = {"index": [], "quick-start": []}
html_theme_options = {"navigation_with_keys": False, "show_toc_level": 2}
