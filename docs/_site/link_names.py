"""Link each public name in code style, on a page or in a docstring, to its reference entry."""

import re

from docutils import nodes
from sphinx.application import Sphinx

_NAME_OR_CALL = re.compile(r"([\w.]+)(?:\(.*\))?", re.DOTALL)
_UNLINKED = (nodes.reference, nodes.title)


def link_names(app: Sphinx, doctree: nodes.document, page: str) -> None:
    entries = {}
    for name, entry in app.env.domains["py"].objects.items():
        if entry.objtype in ("class", "function"):
            parts = name.split(".")
            entries.update({".".join(parts[start:]): entry for start in range(len(parts))})
    for literal in list(doctree.findall(nodes.literal)):
        match = _NAME_OR_CALL.fullmatch(literal.astext())
        entry = entries.get(match[1]) if match else None
        if entry is not None and not isinstance(literal.parent, _UNLINKED):
            address = f"{app.builder.get_relative_uri(page, entry.docname)}#{entry.node_id}"
            link = nodes.reference("", "", literal.deepcopy(), internal=True, refuri=address)
            literal.parent.replace(literal, link)


def setup(app: Sphinx) -> None:
    app.connect("doctree-resolved", link_names)
