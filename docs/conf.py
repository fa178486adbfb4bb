"""Sphinx's settings. Build the site with ``sphinx-build docs docs/_build``."""

import gc
import re
import sys
from pathlib import Path
from typing import Any

import ctrlflow

sys.path.insert(0, str(Path(__file__).parent / "_ext"))
gc.set_threshold(50_000)  # with numba and Matplotlib loaded, collecting garbage at the usual pace is slow

project = "ctrlflow"
author = "the ctrlflow developers"
copyright = "the ctrlflow developers"
release = ctrlflow.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "examples"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = "ctrlflow"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
default_role = "code"
highlight_language = "none"
myst_heading_anchors = 3
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False


def tidy_signature(app: Any, what: str, name: str, obj: Any, options: Any, signature: Any, _: Any) -> Any:
    """Hide the constructors of results, which are private, and spell out the freeway's defaults."""
    if what == "class" and (obj is ctrlflow.Explorer or re.search(r"[( ]_", signature or "")):
        return "", None
    if signature and obj in (ctrlflow.Freeway, ctrlflow.Metanet, ctrlflow.Alinea, ctrlflow.FreewayMPC):
        signature = re.sub(r"(\w+)=<factory>", lambda field: f"{field[1]}={dict(getattr(obj(), field[1]))}", signature)
        return re.sub(r"0\.\d{12,}", lambda hours: f"{3600 * float(hours[0]):g} / 3600", signature), None
    return None


def setup(app: Any) -> None:
    app.connect("autodoc-process-signature", tidy_signature)
