"""The layout that the contributors' page describes."""

import ast
import subprocess
import sys
from pathlib import Path

import sklearn_rdd

PACKAGE = Path(sklearn_rdd.__file__).parent
LAYERS = [
    {"_algebra", "_typing", "_version", "exceptions"},
    {"data"},
    {"solvers", "inference"},
    {"smoothness", "bounds", "adjustments"},
    {"results"},
    {"fitting"},
    {"_compat"},
    {"estimators"},
    {"refitting"},
    {"effects", "diagnostics"},
    {"plots", "datasets", "geo", "testing"},
    {"reporting"},
    {"__init__"},
]


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            modules = [node.module]
        else:
            modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for module in modules:
            if module.startswith("sklearn_rdd"):
                yield [*module.split("."), "__init__"][1]


def test_imports_run_only_downward():
    depth = {part: i for i, layer in enumerate(LAYERS) for part in layer}
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for part in imported_parts(path):
            assert part in (own, "_typing") or depth[part] < depth[own], f"{path} imports {part}"


def test_a_fit_loads_no_package_that_it_can_do_without():
    script = """
import sys, sklearn_rdd, sklearn_rdd.plots, sklearn_rdd.datasets
data = sklearn_rdd.datasets.make_sharp(random_state=0)
sklearn_rdd.OptimizedRD().fit(data.X, data.y)
print({"cvxpy", "geopandas", "matplotlib", "shapely"} & set(sys.modules))
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=PACKAGE.parent, text=True)
    assert loaded.strip() == "set()"
