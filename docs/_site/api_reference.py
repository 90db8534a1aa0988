"""Keeps the API reference to exactly the public interface, and links the manual's mentions of names to it."""

import re

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging

import pmqn

# Elsewhere a bare word such as `fit` may be a variable or a command, so only `pmqn.fit` is linked.
PAGE_OF_BARE_NAMES = "reference/python"


def hide_private_arguments(app, kind, name, documented, options, signature, returns):
    if signature:
        return re.sub(r", _\w+(=(\(\)|[^,)]+))?", "", signature).replace(", *)", ")"), returns
    return None


def link_public_names(app: Sphinx, page: nodes.document) -> None:
    prefix = r"(?:pmqn\.)?" if app.env.docname == PAGE_OF_BARE_NAMES else r"pmqn\."
    for code in list(page.findall(nodes.literal)):
        name = re.fullmatch(rf"{prefix}(\w[\w.]*)(\(.*)?", code.astext())
        if name and isinstance(code.parent, nodes.paragraph):
            # A name that the API reference does not have stays plain code.
            link = pending_xref(refdomain="py", reftype="obj", reftarget=f"pmqn.{name[1]}")
            code.parent.replace(code, link)
            link.append(code)


def warn_of_missing_names(app: Sphinx, environment: BuildEnvironment) -> None:
    documented = environment.domains.python_domain.objects
    for module in (pmqn, pmqn.plot, pmqn.tensor):
        for name in (f"{module.__name__}.{name}" for name in module.__all__):
            if name not in documented:
                logging.getLogger(__name__).warning("%s is public, but no page in docs/api has it", name)


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-signature", hide_private_arguments)
    app.connect("doctree-read", link_public_names)
    app.connect("env-check-consistency", warn_of_missing_names)
