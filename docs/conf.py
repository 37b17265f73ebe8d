"""Sphinx settings."""

from elephant_spikising import __version__

project = "elephant-spikising"
author = "The elephant-spikising developers"
copyright = "2026, the elephant-spikising developers"
release = __version__

extensions = ["sphinx.ext.autodoc", "sphinx.ext.mathjax", "numpydoc"]
exclude_patterns = ["_build"]
default_role = "literal"
numpydoc_show_class_members = False
