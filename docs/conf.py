"""Sphinx's settings. Build the site with ``sphinx-build docs docs/_build``."""

import re
import sys
from pathlib import Path
from typing import Any

import ctrlflow

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "ctrlflow"
author = "the ctrlflow developers"
copyright = "the ctrlflow developers"
release = ctrlflow.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "examples"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = "ctrlflow"
default_role = "code"
highlight_language = "none"
myst_heading_anchors = 3
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False


def hide_private_constructors(app: Any, what: str, name: str, obj: Any, options: Any, signature: Any, _: Any) -> Any:
    """Results are made by ctrlflow, from private fields."""
    if what == "class" and (obj is ctrlflow.Explorer or re.search(r"[( ]_", signature or "")):
        return "", None
    return None


def setup(app: Any) -> None:
    app.connect("autodoc-process-signature", hide_private_constructors)
