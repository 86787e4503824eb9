"""An actor's beliefs over its whole history, against a sum over every path."""

from itertools import product

import numpy as np
import pytest

from ommhp.model.likelihood.beliefs import smooth


@pytest.mark.parametrize("clusters", [1, 3, 8, 9])
@pytest.mark.parametrize("scale", [1, 1e-20])
def test_smoothing_weighs_every_path_through_the_clusters(clusters, scale):
    random = np.random.default_rng(clusters)
    relative, proportions = random.random((5, clusters)), random.dirichlet(np.ones(clusters))
    stay, first = np.array([0.5, 0.9, 0.0, 1.0, 0.7]), np.array([0, 4, 5])
    beliefs, log_evidence = smooth(relative * scale, first, stay, proportions)
    for actor, own in enumerate((range(4), range(4, 5))):
        weights = np.zeros((len(own), clusters))
        for path in product(range(clusters), repeat=len(own)):
            chance = proportions[path[0]] * relative[own, path].prod()
            for segment, before, after in zip(own[1:], path, path[1:], strict=False):
                kept = stay[segment]
                chance *= kept * (before == after) + (1 - kept) * proportions[after]
            weights[range(len(own)), path] += chance
        total = weights[0].sum()
        np.testing.assert_allclose(beliefs[own], weights / total, atol=1e-6)
        assert log_evidence[actor] == pytest.approx(np.log(total) + len(own) * np.log(scale))
