"""Sphinx's settings."""

from qiskit_butterfly import __version__

project = "qiskit-butterfly"
release = __version__
html_title = f"{project} {release}"
html_theme = "qiskit-ecosystem"
html_show_copyright = False

extensions = [
    "myst_parser",
    "qiskit_sphinx_theme",
    "reno.sphinxext",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
