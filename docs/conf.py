"""Sphinx's settings for the manual. CONTRIBUTING.md gives the command that builds it."""

import logging
import sys
from pathlib import Path

import pmqn

sys.path.insert(0, str(Path(__file__).parent / "_site"))
logging.getLogger("pytensor").setLevel(logging.WARNING)  # a dependency of the theme turns on every log

project = "pmqn"
release = pmqn.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "navigation", "api_reference"]

myst_heading_anchors = 6  # the same anchors as GitHub's
smartquotes = False  # it would turn the two hyphens of a flag into a dash

default_role = "py:obj"  # `fit` in a docstring links to pmqn.fit
autodoc_default_options = {"members": True}
autodoc_member_order = "groupwise"
# The annotations expand to unions many lines long, and each docstring gives the types in words.
autodoc_typehints = "none"
maximum_signature_line_length = 90
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # which allows several names on a line
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"pmqn {release}"
html_static_path = ["_site/style.css"]
html_css_files = ["style.css"]
html_copy_source = False
html_show_copyright = False
