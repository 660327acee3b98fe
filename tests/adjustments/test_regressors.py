from typing import ClassVar

import numpy as np
import pytest
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import StackingRegressor, VotingRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold, RandomizedSearchCV, ShuffleSplit
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import ExtraTreeRegressor

from sklearn_rdd import CrossFitted, OptimizedRD

rng = np.random.default_rng(0)
X = rng.uniform(-1, 1, (300, 2))
y = (X[:, 0] >= 0) + 3 * X[:, 1] + 0.3 * rng.normal(size=300)


class Witness(Ridge):
    were_weighted: ClassVar = []

    def fit(self, X, y, sample_weight=None):
        Witness.were_weighted.append(sample_weight is not None and np.ptp(sample_weight) > 0)
        return super().fit(X, y, sample_weight)


def fit(regressor):
    return OptimizedRD(covariates=[1], adjustment=CrossFitted(regressor, cv=2), bound=1).fit(X, y)


def search(estimator, grid, cv=2):
    return GridSearchCV(estimator, grid, cv=cv, scoring="r2", error_score="raise")


def scaled(model):
    return Pipeline([("scale", StandardScaler()), ("model", model)])


WEIGHTED = {
    "search": search(Witness(), {"alpha": [1]}),
    "random search": RandomizedSearchCV(Witness(), {"alpha": [1, 2]}, n_iter=1, cv=2),
    "search in pipeline": scaled(search(Witness(), {"alpha": [1]})),
    "pipeline in search": search(scaled(Witness()), {"model__alpha": [1]}),
    "both": scaled(search(scaled(Witness()), {"model__alpha": [1]})),
    "placeholder": search(scaled("passthrough"), {"model": [Witness()]}),
    "stack": StackingRegressor([("a", Witness()), ("b", "drop")], Witness(), cv=2),
    "stack in pipeline": scaled(StackingRegressor([("a", Witness())], cv=2)),
    "transformed": TransformedTargetRegressor(scaled(Witness())),
}
# In each, one part would fail if it were given weights.
UNWEIGHTED = {
    "rivals": search(scaled(Witness()), {"model": [Witness(), KNeighborsRegressor()]}),
    "stack": StackingRegressor([("a", Witness()), ("b", KNeighborsRegressor())], cv=2),
    "vote": VotingRegressor([("a", Witness()), ("b", make_pipeline(Ridge()))]),
}


@pytest.mark.parametrize(
    ("regressor", "is_weighted"),
    [pytest.param(regressor, True, id=name) for name, regressor in WEIGHTED.items()]
    + [pytest.param(regressor, False, id=f"no: {name}") for name, regressor in UNWEIGHTED.items()],
)
def test_weights_reach_every_regressor_that_can_take_them(regressor, is_weighted):
    Witness.were_weighted.clear()
    assert fit(regressor).variance_removed_ > 0.9
    assert set(Witness.were_weighted) == {is_weighted}


@pytest.mark.parametrize(
    "regressor",
    [
        scaled(search(Ridge(), {"alpha": [0.1, 0.3, 1, 3]}, ShuffleSplit(1, test_size=3))),
        StackingRegressor([("a", KNeighborsRegressor())], cv=KFold(2, shuffle=True)),
        search(scaled(Ridge()), {"model": [ExtraTreeRegressor(max_depth=3)]}),
    ],
    ids=["search", "stack", "candidate"],
)
def test_splitters_and_candidates_are_seeded_on_a_copy(regressor):
    before = repr(regressor)
    assert fit(regressor).conf_int_ == fit(regressor).conf_int_
    assert repr(regressor) == before
