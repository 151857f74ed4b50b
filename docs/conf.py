"""How Sphinx renders the manual. The pages are plain Markdown, and read well unrendered too."""

import sys
from pathlib import Path

import rqnbm

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "rqnbm"
release = rqnbm.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "link_names",
    "outside_files",
]

myst_heading_anchors = 4

autodoc_typehints = "none"  # most are Any; the docstrings say more
autodoc_member_order = "bysource"
napoleon_google_docstring = False
# These two keep an entry for several names, such as "x, fun", in one piece.
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"rqnbm {release}"
html_show_copyright = False
html_copy_source = False
html_static_path = ["_site/style.css"]
html_css_files = ["style.css"]
copybutton_exclude = ".linenos, .gp, .go"  # prompts and output
