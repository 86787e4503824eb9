from dataclasses import replace

import numpy as np
import pytest
from msgspec import structs

from benchmarks.harness import run
from ommhp.model.arrays import SECOND
from ommhp.simulation.process import simulate
from ommhp.simulation.scenarios import matched_rates


@pytest.mark.parametrize("seed", range(3))
def test_bursts_that_rounding_folds_into_ties_are_no_difference_in_pace(seed):
    alike = matched_rates(2, 80, 86400, timescales=(15.0,))
    (phase,) = alike.phases
    excitation = np.broadcast_to(0.8 * np.eye(4), phase.excitation.shape)
    phase = replace(phase, baseline=np.full((2, 4), 0.5 / 3600), excitation=excitation)
    events = simulate(replace(alike, phases=(phase,)), seed).events()
    rounded = structs.replace(events, time=events.time // (60 * SECOND) * 60 * SECOND)
    assert len(run(rounded, 900).changes("born")) == 1
