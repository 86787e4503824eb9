import subprocess
import sys

import lightgbm
import numpy as np
import pytest

from ommhp.model.profiles.trees import Trainer, Trees

RNG = np.random.default_rng(0)
FEATURES = RNG.normal(size=(2000, 4)).astype(np.float32).round(1)


def test_the_arrays_predict_what_lightgbm_does():
    target = FEATURES[:, 0] * FEATURES[:, 1] + RNG.normal(size=2000)
    booster = lightgbm.train(
        {"verbosity": -1, "num_threads": 1}, lightgbm.Dataset(FEATURES, target)
    )
    assert Trees.of(booster).predict(FEATURES) == pytest.approx(booster.predict(FEATURES))


def test_each_target_is_learned_with_its_own_weights_and_offset():
    held_out, high = np.arange(2000) % 3 == 0, FEATURES[:, 0] > 0
    trainer, odd = Trainer(FEATURES, held_out, held_out), np.arange(2000) % 2
    _, weighted = trainer.train("l2", high + 5.0 * odd, 1.0 - odd, np.zeros(2000), FEATURES)
    _, shifted = trainer.train("l2", high + 2.0, np.ones(2000), np.full(2000, 2.0), FEATURES)
    for trees in (weighted, shifted):
        assert np.abs(trees.predict(FEATURES) - high).mean() < 0.05


def test_lightgbm_is_imported_only_to_train():
    code = "import sys, ommhp.state.replay; sys.exit('lightgbm' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
