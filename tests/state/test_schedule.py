import pytest

from ommhp.state.storage.entries import Backlog
from ommhp.state.storage.schedule import CROWDED, Schedule


@pytest.mark.parametrize(("waiting", "wait"), [(0, 1), (CROWDED, 5)])
def test_a_checkpoint_is_put_off_while_many_events_wait_but_not_for_ever(waiting, wait):
    schedule = Schedule(60.0, now=0.0)
    schedule.unwritten, schedule.waiting = Backlog(size=1), waiting
    assert not schedule.checkpoint_due(0.9 * wait) and schedule.checkpoint_due(wait)
