"""Sphinx's settings, for `make docs`. The site asks for nothing from the network."""

import re

from docutils import nodes
from latex2mathml.converter import convert

project = html_title = "anomaly-gym"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
default_role = "code"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_custom_sections = [
    "Keywords",
    "Observation",
    "Action",
    "Reward",
    "Termination",
    "Truncation",
    "Info",
]
html_theme, html_math_renderer = "furo", "mathml"
html_show_copyright = html_copy_source = False

_LAB = '\n<p><a href="lab.html"><b>Open the lab</b></a> to try the search in your browser.</p>\n'
_ENTRY = re.compile(r"^- \[(.+?)\]\((.+?)\.\w+\)", re.MULTILINE)


def add_navigation(app, name, source):
    """The lists of index.md are the site's menu, so the page stays plain Markdown."""
    if name == "index":
        for section in source[0].split("\n## ")[1:]:
            pages = "\n".join(f"{title} <{page}>" for title, page in _ENTRY.findall(section))
            source[0] += (
                f"\n```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n{pages}\n```\n"
            )
    if name in ("index", "teaching"):
        source[0] = source[0].replace("\n## ", f"{_LAB}\n## ", 1)


def as_mathml(translator, node):
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    translator.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def skip_task_interface(app, what, name, member, skip, options):
    """What a problem has because it is a `Task` is internal, apart from `to_dict`."""
    from anomaly_gym.catalogue import task_classes
    from anomaly_gym.task import Task

    is_of_a_problem = any(vars(kind).get(name) is member for kind in task_classes())
    is_method_of_one = getattr(member, "__self__", None) in task_classes()
    is_internal = name != "to_dict" and (hasattr(Task, name) or name in Task.__annotations__)
    return skip or (is_internal and (is_of_a_problem or is_method_of_one))


def setup(app):
    app.connect("autodoc-skip-member", skip_task_interface)
    app.connect("source-read", add_navigation)
    app.add_html_math_renderer("mathml", (as_mathml, None), (as_mathml, None))
