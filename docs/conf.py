"""Build with `sphinx-build -W docs docs/_build`. It runs the examples, which need their data."""

import sklearn_rdd

project, release = "sklearn_rdd", sklearn_rdd.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
templates_path = ["_templates"]
html_theme = "furo"
default_role = "literal"
myst_heading_anchors = 3

autodoc_typehints = "none"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "examples",
    "filename_pattern": r"\.py$",
    "download_all_examples": False,
    "write_computation_times": False,
}

# What every estimator inherits from scikit-learn, and every exception from Python, is left out.
autosummary_context = {
    "hidden": [
        *("__init__", "get_metadata_routing", "get_params", "set_params", "set_fit_request"),
        *("set_score_request", "add_note", "with_traceback"),
    ]
}
