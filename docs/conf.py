"""Sphinx's settings. Build the site with ``sphinx-build docs docs/_build``."""

import ctrlflow

project = "ctrlflow"
author = "the ctrlflow developers"
copyright = "the ctrlflow developers"
release = ctrlflow.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = "ctrlflow"
default_role = "code"
highlight_language = "none"
myst_heading_anchors = 2
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
