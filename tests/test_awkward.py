import pytest

from tests.awkward import run_case


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_a_slice_of_the_awkward_problems(first):
    ends = [run_case(seed) for seed in range(first, first + 50)]
    assert sum(end.startswith("verified") for end in ends) >= 45


# Covariates beside a mass point: tied rows get weights that cancel to rounding error.
@pytest.mark.parametrize("seed", [497, 885, 1443, 3176, 3737])
def test_weights_that_cancel_within_ties(seed):
    assert run_case(seed).startswith("verified")
