"""Sphinx's settings, for `make docs`. The site asks for nothing from the network."""

import sys
from pathlib import Path

import anomaly_gym

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = html_title = "anomaly-gym"
release = anomaly_gym.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    # Ours, in `_ext`.
    "api_links",
    "from_the_code",
    "site_layout",
]

myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 3
smartquotes_action = "D"  # Only dashes. Quotes stay straight, as a shell needs them.

default_role = "py:obj"
autodoc_default_options = {"members": True, "inherited-members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = html_copy_source = False
html_theme_options = {"top_of_page_buttons": []}
copybutton_selector = "div:not(.highlight-output) > div.highlight pre"
copybutton_exclude = ".gp, .go"  # The prompts and the output of a docstring's example.
