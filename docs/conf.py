"""Sphinx settings."""

from docutils import nodes
from latex2mathml.converter import convert

from qiskit_qudit_readout import __version__

project = "Qiskit Qudit Readout"
release = __version__
project_copyright = "2026, the qiskit-qudit-readout developers"

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "matplotlib.sphinxext.plot_directive",
    "qiskit_sphinx_theme",
]
exclude_patterns = ["_build"]

html_theme = "qiskit-ecosystem"
html_title = f"{project} {release}"

html_math_renderer = "mathml"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
napoleon_custom_sections = [
    (f"{kind} Options", "params_style") for kind in ("Experiment", "Analysis", "Run")
]

plot_formats = [("png", 100)]
plot_html_show_formats = False
plot_html_show_source_link = False


def write_mathml(writer, node):
    """Write a formula as MathML, which browsers render with no script and no network."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    writer.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app):
    """Register the renderer of formulas."""
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
