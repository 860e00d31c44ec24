"""Links to the API reference and to the environments' pages, wherever the manual names them."""

import re
from collections import defaultdict
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util.nodes import make_refnode

from anomaly_gym.catalogue import environment_ids, task_classes
from anomaly_gym.task import Task

# These words are also commands, keywords or agents, so they are linked only when called.
_AMBIGUOUS = {"compare", "explain", "fit", "make", "names", "posterior", "rate", "solve", "sweep"}
_AMBIGUOUS |= {"table", "train", "distributions", "lower_bound", "posterior_error"}
_NAME = re.compile(r"([\w.-]+)(\(.*\))?")


def _targets(env: BuildEnvironment) -> dict[str, tuple[str, str]]:
    """The page and the anchor of each name, under every ending of it that means only one thing."""
    places = defaultdict(set)
    for name, _, kind, page, anchor, priority in env.get_domain("py").get_objects():
        is_alias = priority == -1  # The name under which it is defined, and not exported.
        parts = name.split(".")
        is_member = kind in ("method", "property", "attribute")
        for start in range(1 if is_alias else len(parts) - is_member):
            places[".".join(parts[start:])].add((page, anchor))
    targets = {name: found.pop() for name, found in places.items() if len(found) == 1}
    return targets | {env_id: (f"environments/{env_id}", "") for env_id in environment_ids()}


def _link_a_docstrings_name(
    app: Sphinx, env: BuildEnvironment, node: addnodes.pending_xref, text: nodes.Element
) -> nodes.Element | None:
    """Docstrings and annotations use short names, also for what another package exports."""
    name = node["reftarget"]
    if node.get("refdomain") != "py" or name in _AMBIGUOUS:
        return None
    if name.startswith("anomaly_"):
        name = name.rpartition(".")[2]
    target = _targets(env).get(name)
    return target and make_refnode(app.builder, node.get("refdoc", ""), *target, text)


def _link_a_pages_names(app: Sphinx, doctree: nodes.document, page: str) -> None:
    """The first mention of a name in each section becomes a link."""
    if page.startswith("reference/api/"):
        return
    targets, linked = _targets(app.env), set()
    for code in list(doctree.findall(nodes.literal)):
        mention = _NAME.fullmatch(code.astext())
        if not mention or mention[1] not in targets or targets[mention[1]][0] == page:
            continue
        if mention[1] in _AMBIGUOUS and not mention[2]:
            continue
        if isinstance(code.parent, nodes.reference | nodes.title | nodes.inline):
            continue
        section = code.parent
        while not isinstance(section, nodes.section | nodes.row | nodes.document):
            section = section.parent
        if (section, mention[1]) not in linked:
            linked.add((section, mention[1]))
            link = make_refnode(app.builder, page, *targets[mention[1]], code.deepcopy())
            code.replace_self(link)


def _skip_the_task_interface(
    app: Sphinx, what: str, name: str, member: Any, skip: bool, options: Any
) -> bool | None:
    """What a problem has only because it is a `Task` is internal, apart from `to_dict`."""
    owner = app.env.current_document.autodoc_class
    is_of_a_task = owner in [kind.__name__ for kind in task_classes()]
    is_internal = name != "to_dict" and (hasattr(Task, name) or name in Task.__annotations__)
    return True if is_of_a_task and is_internal else None


def setup(app: Sphinx) -> None:
    app.connect("autodoc-skip-member", _skip_the_task_interface)
    app.connect("missing-reference", _link_a_docstrings_name)
    app.connect("doctree-resolved", _link_a_pages_names)
