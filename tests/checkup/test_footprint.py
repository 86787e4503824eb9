import tracemalloc

import pytest

from ommhp.checkup import footprint
from ommhp.config.model import ModelConfig
from ommhp.errors import UsageError
from tests.cli.calls import ommhp, write_csv

CONFIG = "window: {delta: 5m}\nmodel: {max_types: %d, clusters: 2, timescales: [1m, 10m, 1h]}"


@pytest.fixture
def replay(tmp_path, monkeypatch):
    def replay(types, max_types, available):
        monkeypatch.setattr(footprint, "available_memory", lambda: available)
        rows = [(f"u{n % 7}", f"t{n % types}", 1_700_000_000 + n) for n in range(5000)]
        (config := tmp_path / "config.yaml").write_text(CONFIG % max_types)
        events = write_csv(tmp_path / "events.csv", rows)
        return ommhp("replay", events, "--config", config, "--out", tmp_path / "out")

    return replay


def test_a_model_too_large_for_memory_is_refused_at_the_start_with_its_size(replay, tmp_path):
    with pytest.raises(UsageError, match=r"256 types.* GB in all, but 0.2 GB.*model.max_types"):
        replay(types=5000, max_types=256, available=2e8)
    assert not (tmp_path / "out").exists()


def test_a_high_limit_on_types_is_no_fault_while_few_come(replay):
    assert "Applied 5,000 events" in replay(types=3, max_types=256, available=2e8)
    [finding] = footprint.check_memory(ModelConfig(max_types=256))
    assert "if so many types come" in finding.text


def test_half_of_the_memory_that_a_model_really_takes_is_refused(replay):
    replay(types=3, max_types=3, available=None)  # loads the kernels
    tracemalloc.start()
    replay(types=40, max_types=41, available=None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    with pytest.raises(UsageError):
        replay(types=40, max_types=41, available=peak / 2)
