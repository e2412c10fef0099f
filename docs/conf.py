"""Builds the manual as a site: ``sphinx-build -W docs build/site``, with the ``docs`` extra."""

import sys
from pathlib import Path

from cvxreweight import __version__

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project, release = "cvxreweight", __version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "plain_markdown",
    "api_reference",
]

myst_heading_anchors = 4
highlight_language = "text"  # a block that names no language is a formula
smartquotes_action = "D"  # dashes only, since quotes often stand for Python strings
default_role = "py:obj"

add_module_names = False
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types, in words
autosummary_generate = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_google_docstring = False
napoleon_use_param = napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = html_show_copyright = False
