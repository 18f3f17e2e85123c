"""Sphinx settings. The pages are Markdown, written to be read on GitHub as well."""

import bwsherpa

project = "bwsherpa"
author = "the bwsherpa developers"
copyright = f"2026, {author}"
release = bwsherpa.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "py:obj"

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"

html_theme_options = {"page_width": "1100px", "description": "Accretion columns of X-ray pulsars"}
