"""Builds the manual: sphinx-build -W docs build/docs"""

import re
from pathlib import Path

import symsr

project, release = "symsr", symsr.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
]
nitpicky = True
exclude_patterns = ["**/.ipynb_checkpoints"]

# The pages are also read on GitHub, so they keep its anchors and its fences for formulas.
myst_heading_anchors = 3
myst_fence_as_directive = ["math"]
myst_enable_extensions = ["dollarmath"]
nb_execution_mode, nb_execution_raise_on_error, nb_execution_timeout = "force", True, 300

# The docstrings give types in words, and put arguments in single backticks.
default_role = "code"
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "member-order": "bysource"}
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
templates_path = ["_templates"]
# On macOS and Windows, symsr.Estimate and symsr.estimate would be one file.
autosummary_filename_map = {
    f"symsr.{name}": f"symsr.{name}-class" for name in ("Estimate", "Formula", "Moments")
}
RESULTS = ("Estimate", "Formula", "Moments", "Comparison")  # which users never construct

html_theme, html_title = "furo", f"symsr {release}"
html_show_copyright = html_copy_source = smartquotes = False
html_static_path, html_css_files = ["_static"], ["manual.css"]

# These two lie at the top of the repository, and are pages of the manual too.
FROM_THE_TOP = {"index": "README.md", "contributing": "CONTRIBUTING.md"}


def rebased(link):
    """A link of one of those files, as seen from this folder."""
    target = link[1].replace("CONTRIBUTING", "docs/contributing")
    return f"]({target.removeprefix('docs/') if target.startswith('docs/') else '../' + target})"


def read_page(app, name, source):
    source[0] = source[0].replace("](../CONTRIBUTING.md", "](contributing.md")
    if name in FROM_THE_TOP:
        path = Path(app.srcdir).parent / FROM_THE_TOP[name]
        app.env.note_dependency(path)
        text = re.sub(r"\]\((?!#|https?:)([^)]+)\)", rebased, path.read_text(encoding="utf-8"))
        source[0] = text + "\n" + source[0]


def signature(app, kind, name, *_):
    return ("", None) if name.rpartition(".")[2] in RESULTS else None


def setup(app):
    app.connect("autodoc-process-signature", signature)
    app.connect("source-read", read_page)
