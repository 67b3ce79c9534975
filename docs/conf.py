"""Sphinx settings."""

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
