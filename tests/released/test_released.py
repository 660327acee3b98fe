"""What was written against the released version, or stored with it, works with today's code."""

import os
import pickle
import subprocess
import sys
import zipfile

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.utils import estimator_html_repr

import sklearn_rdd as rdd
from sklearn_rdd.plots import RDDisplay, WeightsDisplay
from tests.released import program

# Format version 1.
RELEASE = "2a9bfe0"
# Their weights are now tuned to the noise that clusters share.
RETUNED = {"clusters"}

analyses = pytest.mark.parametrize("name", program.ANALYSES)


@pytest.fixture(scope="module")
def stored(tmp_path_factory, pytestconfig):
    folder, root = tmp_path_factory.mktemp("released"), pytestconfig.rootpath
    archive = ["git", "archive", "-o", folder / "old.zip", RELEASE, "sklearn_rdd"]
    try:
        subprocess.run(archive, cwd=root, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError) as error:
        history = ["git", "rev-parse", "--is-shallow-repository"]
        if not isinstance(error, OSError) and (root / ".git").exists():
            is_shallow = subprocess.check_output(history, cwd=root, text=True).strip() == "true"
            assert is_shallow, f"The history is here, and commit {RELEASE} is not in it."
        pytest.skip(f"There is no git history to take commit {RELEASE} from.")
    with zipfile.ZipFile(folder / "old.zip") as package:
        package.extractall(folder)
    script = "from tests.released import program; program.store('stored.pickle')"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(root)])}
    subprocess.run([sys.executable, "-c", script], cwd=folder, env=environment, check=True)
    found = pickle.loads((folder / "stored.pickle").read_bytes())
    assert found["package"].startswith(str(folder.resolve()))
    return found


def assert_same_results(fit, expected):
    """Today's fit may have more to say, and never less."""
    fit = program.last_step(fit)
    found = program.results(fit)
    for name, value in expected.items():
        if isinstance(value, dict):
            assert_same_results(getattr(fit, name), value)
        else:
            np.testing.assert_equal(found[name], value, err_msg=name)


@analyses
def test_stored_fits_and_summaries_open_whole(stored, name):
    fit, expected = pickle.loads(stored["fits"][name]), stored["results"][name]
    assert_same_results(fit, expected)
    assert_same_results(pickle.loads(pickle.dumps(fit)), expected)
    assert type(fit).__name__ in repr(fit)
    assert type(fit).__name__ in estimator_html_repr(fit)
    summary = pickle.loads(stored["summaries"][name])
    assert (str(summary), summary._repr_html_()) == (expected["text"], expected["html"])


@analyses
def test_stored_fits_can_be_drawn(stored, name):
    fit, (_, X, y, given) = pickle.loads(stored["fits"][name]), program.ANALYSES[name]
    sharp = getattr(program.last_step(fit), "reduced_form_", program.last_step(fit))
    drawn = WeightsDisplay.from_estimator(fit, X).weights
    assert drawn.min() < 0 < drawn.max() <= sharp.weights_.max() * (1 + 1e-9)
    if y is not None:
        display = RDDisplay.from_estimator(fit, X, y, sample_weight=given.get("sample_weight"))
        assert display.levels[1] - display.levels[0] == pytest.approx(sharp.estimate_)
    plt.close("all")


@analyses
def test_stored_estimators_refit_to_the_same_interval(stored, name):
    fit, (_, X, y, given) = pickle.loads(stored["fits"][name]), program.ANALYSES[name]
    expected = stored["results"][name]
    for again in (clone(fit), fit):
        row = program.last_step(again.fit(X, y, **given)).to_frame().iloc[0]
        slack = expected["half_width"] * (0.1 if name in RETUNED else 1e-4)
        for column in ("estimate", "half_width"):
            assert row[column] == pytest.approx(expected[column], abs=slack, nan_ok=True)


def test_stored_fits_can_be_scored_and_swept(stored):
    fit, given = pickle.loads(stored["fits"]["default"]), (program.X, program.Y)
    assert fit.score(*given) == pytest.approx(-(fit.max_bias_**2 + fit.std_error_**2), rel=1e-4)
    swept = rdd.sensitivity(fit, *given, bounds=[fit.bound_])
    assert swept["estimate"][0] == pytest.approx(fit.estimate_, rel=1e-4)


def test_the_analysis_functions_give_what_they_gave(stored):
    found, expected = program.analyse(), stored["analysis"]
    for name in ("compare", "sensitivity", "placebo"):
        pd.testing.assert_frame_equal(found[name][list(expected[name])], expected[name], rtol=1e-4)
    for name in ("breakdown", "audit", "score"):
        assert found[name] == pytest.approx(expected[name], rel=2e-3)
    # A lower limit for the true 2, from a test that has since changed.
    assert 0 <= found["curvature"] <= 2
    assert all(display.figure_.axes for display in program.draw())
    plt.close("all")


def test_every_released_parameter_is_still_there(stored):
    today = program.signatures()
    for name, released in stored["signatures"].items():
        assert set(released) <= set(today[name]), name
        positional = [p for p in released if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert today[name][: len(positional)] == positional, name
        added = set(today[name]) - set(released)
        assert not [p for p in added if "_empty" in p[2] and "VAR" not in p[1]], name


def test_a_stored_summary_opens_before_the_package_is_imported(stored, pytestconfig):
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).title)"
    given = {"input": stored["summaries"]["default"], "cwd": pytestconfig.rootpath}
    printed = subprocess.check_output([sys.executable, "-c", script], **given)
    assert printed.strip() == b"OptimizedRD: effect at x = 0"
