"""An erasure waits for the events that were sent before it, which would bring the actor back."""

import math
from unittest.mock import Mock

import pytest

from ommhp.engine.scale.exchange import RequestRange
from ommhp.kafka.end_offsets import EndOffsets
from ommhp.kafka.erasure.eraser import Eraser
from ommhp.state.erasures import Erasures
from ommhp.state.steps import Source

ONE, OTHER = Source("in", 0), Source("in", 1)


@pytest.mark.parametrize(
    ("ends", "forgets"),
    [({ONE: 5, OTHER: 5}, True), ({ONE: 5, OTHER: 9}, False), ({ONE: 5}, False)],
    ids=["all is read", "a backlog", "a partition has no leader"],
)
def test_actors_are_forgotten_only_once_every_partition_is_known_to_be_read(ends, forgets):
    driver = Mock(on_hold=False)
    driver.journal.state.erasures = Erasures()
    driver.context.poller.latest = EndOffsets([ONE, OTHER], ends, asked=math.inf)
    driver.context.config.name = "pipeline"
    driver.context.control.persist.return_value = 1, 1
    intake = Mock(sources=[ONE, OTHER], offsets=[5, 5])
    Eraser(driver, intake, ordered=lambda: RequestRange(1, "topic", 0, 1)).poll()
    assert driver.apply.called is forgets
