"""Opens pickles, and follows the manual's paths, each time before the package is imported.

An old module path may work only because something else was imported first, which no test in
pytest's own process would notice. The pickles come on standard input, in a dictionary. The
argument is a folder for compiled modules.
"""

import importlib
import pickle
import sys
from operator import attrgetter

DOCUMENTED_CLASSES = {
    "DensityTest": "analysis.density",
    "Combination": "results.combination",
    "Report": "reporting.page",
}


def forget_package():
    """Much faster than a new interpreter, which would import scikit-learn and pandas again."""
    for name in list(sys.modules):
        if name.partition(".")[0] == "sklearn_rdd":
            del sys.modules[name]


def open_pickles(pickles):
    for name, stored in pickles.items():
        forget_package()
        print(f"{name}: {type(pickle.loads(stored)).__name__}")


def follow_documented_paths():
    forget_package()
    package = importlib.import_module("sklearn_rdd")
    for name, path in DOCUMENTED_CLASSES.items():
        print(f"attribute: {attrgetter(f'{path}.{name}')(package).__name__}")

    for name, path in DOCUMENTED_CLASSES.items():
        forget_package()
        imported = getattr(importlib.import_module(f"sklearn_rdd.{path}"), name)
        assert imported is attrgetter(f"{path}.{name}")(sys.modules["sklearn_rdd"])
        print(f"import: {imported.__name__}")


if __name__ == "__main__":
    pickles = pickle.load(sys.stdin.buffer)

    # Bring the dependencies in. Then have the package compiled once, and not at every import.
    importlib.import_module("sklearn_rdd")
    sys.pycache_prefix = sys.argv[1]
    sys.dont_write_bytecode = False

    open_pickles(pickles)
    follow_documented_paths()
