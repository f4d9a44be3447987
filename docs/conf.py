"""Settings of the manual's site: sphinx-build docs site."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

project = html_title = "ptadensity"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # it would turn the two hyphens of a flag into a dash

default_role = "code"  # in docstrings, backticks mark code
autodoc_default_options = {"members": True}
autodoc_typehints = "none"  # the docstrings give shapes and units in words
autodoc_preserve_defaults = True
napoleon_use_ivar = True
napoleon_attr_annotations = False

html_theme = "furo"
html_show_copyright = False
html_math_renderer = "mathml"


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_write_equation, None), (_write_equation, None))
    app.connect("autodoc-process-docstring", _keep_formulas_verbatim, priority=100)  # before the sections are parsed


def _keep_formulas_verbatim(app: Sphinx, what: str, name: str, obj: object, options: object, lines: list[str]) -> None:
    """In a docstring, an indented paragraph after a plain one is a formula."""
    lines[:] = re.sub(r"^(\S.*)\n\n(?=    )", r"\1\n\n::\n\n", "\n".join(lines), flags=re.MULTILINE).split("\n")


def _write_equation(writer: HTML5Translator, node: nodes.Element) -> None:
    """As MathML, which a browser draws with no script and no network."""
    if isinstance(node, nodes.math_block):
        equation = convert(node.astext(), display="block")
        writer.body.append(f'<p style="overflow: auto hidden; padding: 0.4em 0">{equation}</p>')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode
