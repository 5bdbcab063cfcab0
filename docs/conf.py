"""Sphinx's settings for the manual. `make docs` builds it into site/."""

import re

import ecumene

project = "Ecumene"
release = ecumene.__version__
author = "The Ecumene contributors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "tools.examples"]
html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["gallery.css"]
html_show_copyright = False
myst_heading_anchors = 4
default_role = "code"
highlight_language = "none"

autodoc_default_options = {"members": True, "inherited-members": "BaseException"}
autodoc_typehints = "none"  # the Parameters sections give the types in words
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False  # or a type in words, such as "table", would link to any such member
napoleon_use_rtype = False


def _is_internal(app, what, name, thing, skip, options):
    """Leave out the members that the packages need of each other, and users do not."""
    from tools.interface import INTERNAL

    return skip or (what == "class" and name in INTERNAL)


def _without_constructor(app, what, name, thing, options, signature, returns):
    """Users are handed results and do not build them, so those show no signature."""
    from tools.interface import is_constructed

    return ("", None) if what == "class" and not is_constructed(thing) else None


def _plain_fences(app, name, source):
    """Drop the mark that keeps an example out of the tests, which no highlighter knows."""
    source[0] = re.sub(r"(?m)^( *```\w+) notest$", r"\1", source[0])


def _keep_summary_whole(app, what, name, thing, options, lines):
    """Napoleon would take what stands before a colon in a property's first line for its type."""
    if what in ("property", "attribute"):
        lines[:0] = [".. a comment takes the first line", ""]


def setup(app):
    app.connect("autodoc-process-docstring", _keep_summary_whole, priority=100)
    app.connect("autodoc-skip-member", _is_internal)
    app.connect("autodoc-process-signature", _without_constructor)
    app.connect("source-read", _plain_fences)
