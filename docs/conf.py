"""Sphinx configuration: `make docs` builds the site in out/docs.

The source folder is the repository's root, so relative links work the same on GitHub and on the
site. README.md is the front page, and its table of pages is the navigation. Neither the build nor
the site needs a network.
"""

import re
import shutil
from importlib import import_module
from importlib.metadata import version as installed_version
from importlib.resources import files
from pathlib import Path
from xml.etree import ElementTree

import nbformat
import plotly.io
from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from nbclient import NotebookClient
from pydantic import BaseModel
from pygments.lexers.special import TextLexer
from sphinx.util import logging

PACKAGES = ("heatshift", "building", "mpc", "forecast", "plant_link", "plant_sim")
PLOTLY_MIME_TYPE = "application/vnd.plotly.v1+json"

project = html_title = "heatshift"
release = installed_version("heatshift")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

root_doc = "README"
source_suffix = {".md": "markdown", ".ipynb": "markdown"}
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "examples/*.ipynb"]
exclude_patterns = [".*", "out"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
myst_update_mathjax = False

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["site.css", str(files("plotly") / "package_data" / "plotly.min.js")]
html_css_files = ["site.css"]
html_copy_source = html_show_copyright = False


def fenced(kind, text):
    return f"``````{kind}\n{text.rstrip()}\n``````"


def navigation(readme):
    pages = re.findall(r"^\| \[(.+?)\]\((.+?)\.(?:md|ipynb)\) \|", readme, re.MULTILINE)
    return fenced("{toctree}", "\n".join([":hidden:", *(f"{t} <{page}>" for t, page in pages)]))


def api_reference():
    """A section for each package, with an entry for each name in its `__all__`."""
    blocks = []
    for package in map(import_module, PACKAGES):
        lines = [f".. automodule:: {package.__name__}"]
        exported = {name: getattr(package, name) for name in package.__all__}
        for name, value in sorted(exported.items(), key=lambda item: isinstance(item[1], type)):
            if isinstance(value, type):
                lines += ["", f".. autoclass:: {name}", "   :members:"]
                lines += ["   :inherited-members: BaseModel, BaseException, tuple"]
                lines += ["   :exclude-members: model_config, model_post_init"]
            else:
                lines += ["", f".. autofunction:: {name}"]
        blocks += [f"## `{package.__name__}`", fenced("{eval-rst}", "\n".join(lines))]
    return "\n\n".join(blocks)


def notebook_page(source):
    """Execute a notebook, and return its cells and their outputs as Markdown."""
    notebook, blocks = nbformat.reads(source, as_version=4), []
    for cell in NotebookClient(notebook).execute(transport_encryption="auto").cells:
        blocks.append(
            cell.source if cell.cell_type == "markdown" else fenced("python", cell.source)
        )
        blocks += map(cell_output, cell.get("outputs", ()))
    return "\n\n".join(blocks)


def cell_output(output):
    data = output.get("data", {})
    if figure := data.get(PLOTLY_MIME_TYPE):
        html = plotly.io.to_html(
            figure, include_plotlyjs="../_static/plotly.min.js", full_html=False, validate=False
        )
    elif not (html := data.get("text/html")):
        return fenced("text", output.get("text") or data["text/plain"])
    return fenced("{raw} html", f'<div class="cell-output">{html}</div>')


def without_folder_links(text, folder):
    """GitHub lists a folder, but the site has no page for one."""
    return re.sub(
        r"\[([^][]+)\]\((\.\./[^)#]+)\)",
        lambda link: link[1] if (folder / link[2]).is_dir() else link[0],
        text,
    )


def add_generated_parts(app, docname, source):
    source[0] = without_folder_links(source[0], Path(app.srcdir, docname).parent)
    if docname == root_doc:
        source[0] += "\n" + navigation(source[0])
    elif docname == "docs/api":
        source[0] += "\n" + api_reference()
    elif docname.startswith("examples/"):
        source[0] = notebook_page(source[0])


def is_parameter_model(value):
    return isinstance(value, type) and issubclass(value, BaseModel)


def shorten_signature(app, what, name, value, options, signature, returns):
    return ("(**fields)", None) if is_parameter_model(value) else None


def describe_fields(app, what, name, value, options, lines):
    """List a pydantic model's fields from their descriptions, unless its docstring does."""
    if not is_parameter_model(value) or any(line.startswith(":ivar") for line in lines):
        return
    lines.append("")
    for key, field in value.model_fields.items():
        text = field.description or ""
        if is_parameter_model(field.annotation):
            text = text or field.annotation.__doc__.partition("\n")[0]
        elif isinstance(field.default, bool | int | float | str):
            text += f" Default: ``{field.default!r}``."
        lines.append(f":ivar {key}: {text}")
    lines.append("")


def keep_summary_whole(app, what, name, value, options, lines):
    """Napoleon takes what precedes a colon in an attribute's first line for its type."""
    if what in ("attribute", "property") and lines:
        lines[:0] = ["..", ""]


def mathml_of(latex, is_block):
    """Convert with docutils, which wrongly sets an accented symbol's subscript like a limit."""
    mathml = tex2mathml(latex, is_block).replace("&ApplyFunction;", "\N{FUNCTION APPLICATION}")
    root = ElementTree.fromstring(re.sub(r' xmlns=".*?"', "", mathml))
    for element in root.iter("munderover"):
        symbol, subscript, accent = element
        if accent.get("stretchy") == "false":
            accented = ElementTree.Element("mover", accent="true")
            accented.extend([symbol, accent])
            element.tag, element[:] = "msub", [accented, subscript]
    return ElementTree.tostring(root, encoding="unicode", short_empty_elements=False)


def write_mathml(translator, node):
    """Write an equation as MathML, which browsers render without a script."""
    is_block = isinstance(node, nodes.math_block)
    try:
        mathml = mathml_of(node.astext(), is_block)
    except MathError as error:
        logging.getLogger(__name__).warning("%s", error, location=node)
    else:
        translator.body.append(f'<div class="equation">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def copy_front_page(app, error):
    if not error:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", add_generated_parts)
    app.connect("autodoc-process-signature", shorten_signature)
    app.connect("autodoc-process-docstring", keep_summary_whole, priority=400)  # before Napoleon
    app.connect("autodoc-process-docstring", describe_fields)
    app.connect("build-finished", copy_front_page)
