"""Gradient-boosted trees, trained by LightGBM and kept as plain arrays.

Arrays go into a checkpoint as they are, and whoever only reads forecasts need not import LightGBM.
"""

from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from msgspec import Struct

from ommhp.arrays import Floats, Indices, Mask, Singles
from ommhp.arrays.kernels import kernel

if TYPE_CHECKING:
    from lightgbm import Booster

Objective = Literal["binary", "poisson", "l2"]

MOST_TREES, PATIENCE_TREES = 150, 10
_PARAMETERS = {
    "num_leaves": 8,
    "learning_rate": 0.15,
    "min_data_in_leaf": 30,
    "feature_fraction": 0.5,
    "lambda_l2": 10,
    "max_delta_step": 2,
    "poisson_max_delta_step": 1e-3,
    "feature_pre_filter": False,
    "use_missing": False,
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbosity": -1,
}


class Trees(Struct, frozen=True, eq=False):
    """The nodes of all the trees, a row each. A branch's left child is the next row."""

    roots: Indices
    feature: Indices
    right: Indices
    """The row of a branch's right child, or 0 in a leaf."""
    number: Floats
    """A branch's threshold, above which an actor goes right, or a leaf's value."""

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))

    @classmethod
    def of(cls, booster: "Booster") -> Self:
        roots: list[int] = []
        nodes: list[list[float]] = []

        def add(node: dict[str, Any]) -> None:
            if "leaf_value" in node:
                nodes.append([0, 0, node["leaf_value"]])
                return
            nodes.append(branch := [node["split_feature"], 0, node["threshold"]])
            add(node["left_child"])
            branch[1] = len(nodes)
            add(node["right_child"])

        for tree in booster.dump_model()["tree_info"]:
            roots.append(len(nodes))
            add(tree["tree_structure"])
        feature, right, number = np.reshape(nodes, (-1, 3)).T
        feature, right = feature.astype(np.int32), right.astype(np.int32)
        return cls(np.array(roots, np.int32), feature, right, number.astype(float))

    def predict(self, features: Singles) -> Floats:
        """The sum of the trees for each row of `features[actor, feature]`."""
        return _predict(features, self.roots, self.feature, self.right, self.number)


class Trainer:
    """Trains trees for several targets on the same examples, whose features are binned once."""

    def __init__(self, features: Singles, held_out: Mask, validated: Mask) -> None:
        """Trees are grown without the `held_out` rows, for as long as the `validated` ones gain."""
        import lightgbm

        self._rows = [np.arange(len(features)), *map(np.flatnonzero, (~held_out, validated))]
        whole = lightgbm.Dataset(features, params=_PARAMETERS).construct()
        parts = (whole.subset(rows.tolist()).construct() for rows in self._rows[1:])
        self._sets = [whole, *parts]

    def train(
        self, objective: Objective, target: Floats, weights: Floats, offset: Floats, judged: Singles
    ) -> tuple[Floats, Trees]:
        """Grow trees without the held-out rows, and sum them for the `judged` features.

        Also returns as many trees, grown again on all the rows.
        """
        import lightgbm

        if objective == "poisson" and not target[self._rows[1]].any():  # LightGBM refuses that
            return np.zeros(len(judged)), Trees.none()
        for dataset, rows in zip(self._sets, self._rows, strict=True):
            dataset.set_label(target[rows]).set_init_score(offset[rows])
            dataset.set_field("weight", weights[rows])
        (whole, taught, validated), parameters = self._sets, _PARAMETERS | {"objective": objective}
        stop = lightgbm.early_stopping(PATIENCE_TREES, verbose=False)
        trial = lightgbm.train(parameters, taught, MOST_TREES, [validated], callbacks=[stop])
        tried = np.asarray(trial.predict(judged, raw_score=True, num_threads=1))
        return tried, Trees.of(lightgbm.train(parameters, whole, trial.best_iteration))


@kernel
def _predict(
    features: Singles, roots: Indices, feature: Indices, right: Indices, number: Floats
) -> Floats:
    sums = np.zeros(len(features))
    for actor in range(len(features)):
        for root in roots:
            node = root
            while right[node]:
                node = right[node] if features[actor, feature[node]] > number[node] else node + 1
            sums[actor] += number[node]
    return sums
