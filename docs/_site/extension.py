"""What the site adds to the Markdown pages: navigation, formulas, and a check of the reference."""

import inspect
import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

import sionna_hcb

logger = logging.getLogger(__name__)

# A table of pages in the README: its heading, and its rows.
TABLE_OF_PAGES = re.compile(r"^\| (\w+) \| You get \|\n.*\n((?:\|.*\n)+)", re.MULTILINE)
LINKED_PAGE = re.compile(r"^\| \[(.*?)\]\((.*?)\)", re.MULTILINE)


def hidden_toctree(rows, caption=""):
    """Return a directive that puts the page at the start of each table row into the sidebar."""
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    entries = [f"{title} <{page}>" for title, page in LINKED_PAGE.findall(rows)]
    return "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def add_navigation(app, page, source):
    """Make the sidebar from the tables of pages, so that the order is written only once."""
    if page == app.config.root_doc:
        for caption, rows in TABLE_OF_PAGES.findall(source[0]):
            source[0] += hidden_toctree(rows, caption)
    elif page == "docs/reference/index":
        source[0] += hidden_toctree(source[0])


def check_reference(app, env):
    """Warn of each public name that the reference leaves out."""
    documented = env.get_domain("py").objects
    for name in sionna_hcb.__all__:
        if f"sionna_hcb.{name}" not in documented:
            logger.warning("the reference leaves out sionna_hcb.%s", name)


def show_constructor(app, what, name, thing, options, signature, returned):
    """Show the arguments of a layer's `__init__`. Keras's `__new__` hides them behind *args."""
    if what != "class" or signature != "(*args, **kwargs)":
        return None
    _, *parameters = inspect.signature(thing.__init__).parameters.values()
    untyped = [parameter.replace(annotation=parameter.empty) for parameter in parameters]
    return str(inspect.Signature(untyped)), None


def write_formula(translator, node):
    """Write a formula as MathML, which a browser draws with no script and no network."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    mathml = convert(node.astext(), display=display)
    if "\\" in mathml:  # the converter passes an unknown command on as text
        logger.warning("this formula has an unknown command: %s", node.astext(), location=node)
    translator.body.append(mathml)
    raise nodes.SkipNode


def setup(app):
    app.connect("source-read", add_navigation)
    app.connect("autodoc-process-signature", show_constructor)
    app.connect("env-check-consistency", check_reference)
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
