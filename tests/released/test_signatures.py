"""Every call that a release accepted still means the same."""

import pytest

from tests.released.common import parameters_of, signatures
from tests.released.program_v2 import signatures_of_returned_classes


def broken_promises(released, today):
    """A required parameter may gain a default, and optional ones may follow the released ones."""
    today_by_name = {parameter.name: parameter for parameter in today}
    broken = []

    for position, old in enumerate(released):
        new = today_by_name.pop(old.name, None)
        if new is None or new.kind != old.kind:
            broken.append(f"{old.name} is gone, or is passed in another way")
        elif old.kind.startswith("POSITIONAL") and today.index(new) != position:
            broken.append(f"{old.name} has moved")
        elif old.default is not None and new.default != old.default:
            broken.append(f"{old.name} has another default")

    for added in today_by_name.values():
        if added.default is None and not added.kind.startswith("VAR"):
            broken.append(f"{added.name} is new and required")
    return broken


@pytest.mark.parametrize("release", ["format_1", "format_2"])
def test_every_released_parameter_is_still_there(release, request):
    released = request.getfixturevalue(release)["signatures"]
    today = signatures() | signatures_of_returned_classes()

    assert released.keys() - today.keys() == set()
    for name, parameters in released.items():
        assert broken_promises(parameters, today[name]) == [], name


@pytest.mark.parametrize(
    ("changed", "is_allowed"),
    [
        (lambda X, y=None, *, tol=1: None, True),
        (lambda X, y, by=None, *, n_jobs=None, tol=1, **more: None, True),
        (lambda X, y, *, tol=2: None, False),
        (lambda X, y, *, tol: None, False),
        (lambda y, X, *, tol=1: None, False),
        (lambda X, *, y, tol=1: None, False),
        (lambda X, y: None, False),
        (lambda X, y, *, by, tol=1: None, False),
    ],
)
def test_which_changes_are_allowed(changed, is_allowed):
    released = parameters_of(lambda X, y, *, tol=1: None)
    broken = broken_promises(released, parameters_of(changed))
    assert (broken == []) is is_allowed
