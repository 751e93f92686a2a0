"""Sphinx's settings. Build the site from the root of the repository:

    sphinx-build -W -c docs . build/site

The pages are plain Markdown, so all that only a site needs is added by `_site/extension.py`.
"""

import os
import sys
from pathlib import Path

import sionna_hcb

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "sionna-hcb"
release = sionna_hcb.__version__
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/reference/*.md", "examples/tutorial.ipynb"]
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "myst_nb",
    "extension",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the notebook holds its figures, and a test runs it

default_role = "code"
add_module_names = False
autosummary_generate = False
autodoc_typehints = "none"  # the docstrings give shapes and units, which say more
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"sionna-hcb {release}"
html_math_renderer = "mathml"
html_extra_path = ["_site/index.html"]
html_static_path = ["_site/site.css"]
html_css_files = ["site.css"]
html_show_copyright = False
