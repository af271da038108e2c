"""Sphinx's settings for the manual, which `make docs` builds from the root of the repository.

Starting from the root lets a page's relative links work both on the site and as a plain file.
"""

import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
sys.path[:0] = [str(HERE), str(ROOT)]

from netexp_spark import __version__  # noqa: E402

project, release = "netexp", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "contents", "reference"]

root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/*.md"]
# Sphinx would otherwise walk through these, though it takes nothing from them.
exclude_patterns = [".*", "build", "dist", "out"]
myst_heading_anchors = 4
highlight_language = "none"
smartquotes_action = "D"  # quotes stay straight, so that values can be copied

default_role = "code"  # for the backticks in docstrings
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
python_use_unqualified_type_names = True
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"netexp {release}"
html_show_copyright = False
html_copy_source = False
