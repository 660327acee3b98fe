"""What was written or stored under format version 2 works with today's code."""

import ast
import inspect
import pickle

import pytest
from sklearn.utils import estimator_html_repr

from sklearn_rdd.bounds.process import prior
from tests.released import fits_v2, objects_v2
from tests.released import program_v2 as program
from tests.released import readings_v2 as readings
from tests.released.common import ROUNDING, assert_same
from tests.released.fits_v2 import ANALYSES, fitted
from tests.released.objects_v2 import OBJECTS

# The samples are small, to be quick, and draw warnings about leverage and the bound.
pytestmark = pytest.mark.filterwarnings("ignore::sklearn_rdd.RDWarning")

analyses = pytest.mark.parametrize("name", ANALYSES)
objects = pytest.mark.parametrize("name", OBJECTS)


@pytest.fixture(autouse=True)
def without_the_prior_for_bends(monkeypatch):
    """A kink's estimated bound now allows for a smooth bend. All else about it is as it was."""
    monkeypatch.setattr(prior, "_LEAST_BEND_AMPLITUDE", float("inf"))


def open_all(pickles):
    return {name: pickle.loads(stored) for name, stored in pickles.items()}


def pickled_again(thing):
    return pickle.loads(pickle.dumps(thing))


def released_reading(format_2, name):
    released = format_2["readings"][name]
    if name == "comparison display":
        # Its contents are whole, but a fresh drawing now puts a donut's radii on a numeric axis.
        return {"contents": released["contents"]}
    return released


@analyses
def test_stored_fits_open_whole(format_2, name):
    fit = pickle.loads(format_2["fits"][name])
    released = format_2["fit readings"][name]

    assert_same(readings.read_fit(fit), released)
    assert_same(readings.read_fit(pickled_again(fit)), released)
    assert type(fit).__name__ in repr(fit)
    assert type(fit).__name__ in estimator_html_repr(fit)


@analyses
def test_stored_fits_draw_as_they_did(format_2, name):
    fit = pickle.loads(format_2["fits"][name])
    pictures = readings.draw_fit(fit, ANALYSES[name])
    assert_same(pictures, format_2["pictures"][name], ROUNDING)


@analyses
def test_stored_fits_refit_to_themselves(format_2, name):
    refit = ANALYSES[name].fit(pickle.loads(format_2["fits"][name]))
    assert_same(readings.read_fit(refit), format_2["fit readings"][name], ROUNDING)


@analyses
def test_fresh_fits_read_as_they_did(format_2, name):
    fit = fitted(name)
    assert_same(readings.read_fit(fit), format_2["fit readings"][name], ROUNDING)


@objects
def test_stored_objects_open_whole(format_2, name):
    read = OBJECTS[name].read
    released = released_reading(format_2, name)

    unused = pickle.loads(format_2["before use"][name])
    assert_same(read(unused), released, ROUNDING)

    used = pickle.loads(format_2["after use"][name])
    assert_same(read(used), released, ROUNDING)
    assert_same(read(pickled_again(used)), released, ROUNDING)


@objects
def test_fresh_objects_read_as_they_did(format_2, name):
    make, read = OBJECTS[name]
    released = released_reading(format_2, name)
    if name == "report":
        # A new page may say more, and it names the version that made it.
        released = {key: value for key, value in released.items() if key != "html"}
    if name == "boundary":
        # A point's `treated` now keeps its arms, which its cutoff used to move.
        released = pickled_again(released)
        for reading in released["estimators_"].values():
            del reading["clone"]["parameters"]["treated"], reading["result_"]["given"]

    fresh = make()
    assert_same(read(fresh), released, ROUNDING)
    assert type(fresh) is type(pickle.loads(format_2["before use"][name]))


def test_the_tools_take_stored_fits(format_2):
    released = dict(format_2["analysis"])
    # At these bounds the first stage is clear but not strong, and now gets weights that suit it.
    fuzzy = released.pop("fuzzy sensitivity")
    today = program.analyse(open_all(format_2["fits"]))
    assert_same(today, released, ROUNDING)
    assert list(today["fuzzy sensitivity"]["columns"]) == list(fuzzy["columns"])


def test_the_displays_take_stored_fits_and_objects(format_2):
    displays = program.draw(open_all(format_2["fits"]), open_all(format_2["before use"]))
    released = pickled_again(format_2["displays"])
    # A fresh density test is now drawn with a curve and an interval on each side.
    del released["density"]["lines"]
    assert_same(displays, released, ROUNDING)


def by_line(table):
    labels = table["index"]["labels"]
    return {name: dict(zip(labels, cells, strict=True)) for name, cells in table["columns"].items()}


def test_the_tables_take_stored_fits_and_objects(format_2):
    tables = program.tabulate(open_all(format_2["fits"]), open_all(format_2["before use"]))

    # The tables have gained lines. Each old line must still be there.
    for name in ("cells", "ETable"):
        assert_same(by_line(tables[name]), by_line(format_2["tables"][name]))
    assert set(format_2["tables"]["tex"].splitlines()) <= set(tables["tex"].splitlines())


def test_the_simulated_data_are_the_same(format_2):
    assert_same(program.simulate(), format_2["simulated"])


def test_the_strategies_answer_as_they_did(format_2):
    assert_same(program.use_strategies(), format_2["strategies"], ROUNDING)


def test_the_warning_and_the_error_keep_their_classes(format_2):
    assert program.provoke() == format_2["provoked"] == {"is_warned": True, "is_refused": True}


def test_returned_objects_are_of_the_documented_classes(format_2):
    """Fresh objects have the classes of stored ones, as a test above shows."""
    for name, documented in program.returned_classes().items():
        assert type(pickle.loads(format_2["before use"][name])) is documented


def test_the_program_uses_every_released_name(format_2):
    source = "\n".join(map(inspect.getsource, [program, fits_v2, objects_v2, readings]))
    nodes = ast.walk(ast.parse(source))
    used = {ast.unparse(node) for node in nodes if isinstance(node, ast.Attribute)}

    released = {f"{alias}.{name}" for alias, names in format_2["names"].items() for name in names}
    # The fetchers would download, so only their signatures are checked.
    fetchers = {name for name in released if name.startswith("datasets.fetch_")}
    assert released - fetchers - used == set()


def test_the_program_reads_every_field_of_a_result(format_2):
    known = readings.RESULT_FIELDS + readings.RATIO_FIELDS + readings.INTERNAL_FIELDS
    assert sorted(known) == sorted(format_2["result fields"])
