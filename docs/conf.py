"""Sphinx's settings for `make docs`."""

import aoip_gym

project = "aoip-gym"
release = aoip_gym.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",  # Formulas then show without the internet.
]
exclude_patterns = ["_*"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "literal"
autodoc_default_options = {"members": True}
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # They name internal aliases, and the docstrings say what is taken.
napoleon_attr_annotations = False
napoleon_use_ivar = True
add_module_names = False
maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False


def setup(app):
    from pygments.lexers import TextLexer

    app.add_lexer("csv", TextLexer)
