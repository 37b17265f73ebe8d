"""Sphinx settings. Neither the build nor the built pages need a network."""

import sys
from pathlib import Path

from elephant_spikising import __version__

sys.path.append(str(Path(__file__).parent / "_extensions"))

project = "elephant-spikising"
author = "The elephant-spikising developers"
copyright = "2026, the elephant-spikising developers"
release = __version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "sphinx_gallery.gen_gallery",
    "numpydoc",
    "findings_table",
]
exclude_patterns = ["_build"]

# A public name in single backticks becomes a link, and anything else is set as code.
default_role = "py:obj"
rst_prolog = ".. currentmodule:: elephant_spikising"

autodoc_typehints = "none"
autodoc_preserve_defaults = True
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
templates_path = ["_templates"]

sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "tutorials",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "remove_config_comments": True,
    "write_computation_times": False,
}

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_static"]
html_css_files = ["style.css"]
