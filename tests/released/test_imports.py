"""Old pickles and documented paths work in a session that has not yet imported the package."""

import pickle
import subprocess
import sys
from collections import Counter

from tests.released.first_import import DOCUMENTED_CLASSES

# The class of the outermost object sets off the import, so a few of the stored objects will do.
OBJECTS = [
    "result",
    "fuzzy result",
    "summary",
    "groups",
    "combination",
    "density test",
    "report",
    "sample",
    "design",
    "density display",
]


def test_pickles_open_and_paths_work_before_any_import(format_1, format_2, tmp_path, pytestconfig):
    pickles = {
        "format 1 fit": format_1["fits"]["default"],
        "format 1 fuzzy fit": format_1["fits"]["fuzzy"],
        "format 1 summary": format_1["summaries"]["default"],
        "format 2 fit": format_2["fits"]["dates"],
    }
    pickles |= {f"format 2 {name}": format_2["before use"][name] for name in OBJECTS}

    printed = subprocess.check_output(
        [sys.executable, "-m", "tests.released.first_import", tmp_path],
        input=pickle.dumps(pickles),
        cwd=pytestconfig.rootpath,
    )

    expected = [f"{name}: {class_name(stored)}" for name, stored in pickles.items()]
    for way in ("attribute", "import"):
        expected += [f"{way}: {name}" for name in DOCUMENTED_CLASSES]
    assert sorted(printed.decode().splitlines()) == sorted(expected)


def class_name(stored):
    return type(pickle.loads(stored)).__name__


def test_no_old_path_loads_a_second_copy_of_a_module(format_1, format_2):
    """Under a renamed folder, a module with no alias is run again, and its classes are twins."""
    for pickles in (format_1["fits"], format_2["fits"], format_2["after use"]):
        for stored in pickles.values():
            pickle.loads(stored)

    modules = {module for name, module in sys.modules.items() if name.startswith("sklearn_rdd")}
    files = Counter(module.__file__ for module in modules if getattr(module, "__file__", None))
    assert [file for file, n_copies in files.items() if n_copies > 1] == []
