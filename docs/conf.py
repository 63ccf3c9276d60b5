"""Sphinx's settings."""

from pathlib import Path

from sphinx.application import Sphinx

from qiskit_butterfly import __version__

GIT = Path(__file__).resolve().parents[1] / ".git"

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
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
toc_object_entries_show_parents = "hide"
napoleon_use_ivar = True


def setup(app: Sphinx) -> None:
    """Do without reno in an sdist or a shallow clone, since it reads the whole history."""
    if not GIT.is_dir() or (GIT / "shallow").exists():
        app.connect("source-read", _point_to_the_notes)


def _point_to_the_notes(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "release-notes":
        source[0] = "Release notes\n=============\n\nSee the folder ``releasenotes``.\n"
