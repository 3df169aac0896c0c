"""Sphinx settings."""

import qiskit_mimo

project = "qiskit-mimo"
release = qiskit_mimo.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "**/.ipynb_checkpoints"]
html_theme = "furo"
html_title = "qiskit-mimo"
html_show_copyright = False
# So that a line of 100 characters fits the page.
html_theme_options = {"light_css_variables": {"code-font-size": "72%"}}

myst_heading_anchors = 3
nb_execution_mode = "force"
# It needs PyTorch, so `make test-sionna` executes it.
nb_execution_excludepatterns = ["*6_coded_ofdm_link.ipynb"]
nb_execution_timeout = 120
nb_execution_raise_on_error = True
nb_execution_in_temp = True

autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_attr_annotations = False
