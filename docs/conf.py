"""Sphinx's settings."""

from pathlib import Path
from textwrap import indent

import yaml
from sphinx.application import Sphinx

from qiskit_butterfly import __version__

NOTES = Path(__file__).resolve().parents[1] / "releasenotes"
SECTIONS = {
    "features": "New features",
    "upgrade": "Upgrading",
    "issues": "Limits",
    "fixes": "Fixes",
}

project = "qiskit-butterfly"
release = __version__
html_title = f"{project} {release}"
html_theme = "qiskit-ecosystem"
html_show_copyright = False

extensions = [
    "myst_parser",
    "qiskit_sphinx_theme",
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
    """List the release notes by their folder, since reno would need a git tag for each release."""
    app.connect("source-read", _add_release_notes)


def _add_release_notes(app: Sphinx, page: str, source: list[str]) -> None:
    if page != "release-notes":
        return
    # The present release's folder, "notes", sorts after the numbered ones.
    for folder in sorted(filter(Path.is_dir, NOTES.iterdir()), reverse=True):
        notes = [yaml.safe_load(path.read_text("utf-8")) for path in sorted(folder.glob("*.yaml"))]
        title = release if folder.name == "notes" else folder.name
        blocks = [f"{title}\n{'-' * len(title)}", *(note.pop("prelude", "") for note in notes)]
        for key, heading in SECTIONS.items():
            items = [item for note in notes for item in note.pop(key, [])]
            blocks += [f".. rubric:: {heading}"] * bool(items)
            blocks += ["-" + indent(item, "  ")[1:] for item in items]
        if unknown := [key for note in notes for key in note]:
            raise ValueError(f"{folder} uses the sections {unknown}. Use {list(SECTIONS)}.")
        source[0] += "\n\n" + "\n\n".join(blocks)
