import pytest

from tests.awkward import run_case


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_a_slice_of_the_awkward_problems(first):
    ends = [run_case(seed) for seed in range(first, first + 50)]
    assert sum(end.startswith("verified") for end in ends) >= 45
