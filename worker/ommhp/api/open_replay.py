"""A replay that stays open, and can be looked at as if it had ended."""

import pickle
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from ommhp.api.given_ids import GivenIds
from ommhp.config import Config
from ommhp.engine.messages import Message, Profile, ProfileDeletion
from ommhp.engine.views import ModelView, Status
from ommhp.events import Events
from ommhp.state.replay import Replay
from ommhp.state.storage.saved import SavedState
from ommhp.windowing.quarantine import TimeRejection

HELD_EVENTS = 2_000_000
"""Up to so many events are held, so that profiles can be had for any horizon."""


class Ending:
    """What a replay would give if its stream stopped now. The replay itself is left as it was."""

    def __init__(self, replay: Replay, messages: list[Message], ids: GivenIds) -> None:
        ended: Replay = pickle.loads(pickle.dumps(replay, protocol=5))  # quicker than `deepcopy`
        self.messages, self._ids = [*messages, *_kept(ended.finish())], ids
        self.engine = ended.engine
        self.refused = list(ended.refused.values())

    @cached_property
    def model(self) -> ModelView:
        return self.engine.model()

    @cached_property
    def status(self) -> Status:
        return self.engine.status()

    @cached_property
    def assignments(self) -> dict[Any, int]:
        rows = sorted(self.engine.assignments())
        return {self._ids.original(actor): cluster for actor, cluster, _ in rows}


class OpenReplay:
    batches: list[Events] | None = None
    """Every batch that was fed. None past `HELD_EVENTS`, and after pickling or loading."""

    def __init__(self, config: Config, saved: SavedState | None = None) -> None:
        self.config, self.replay = config, Replay(config.for_final_profiles(), saved)
        self.messages = [*_kept(self.replay.announce())]
        self.whole = True
        """False while learning, and after a call that an error or an interrupt cut short."""
        self.batches, self.ids = (None, GivenIds.of(saved.id_types)) if saved else ([], GivenIds())
        self._ending: Ending | None = None

    def feed(self, events: Events) -> list[TimeRejection]:
        """Learn from `events`, and return the new rejections."""
        self._ending, self.whole, known = None, False, len(self.replay.refused)
        self.messages += _kept(self.replay.feed(events.in_time_order()))
        if self.batches is not None and self.replay.fed <= HELD_EVENTS:
            self.batches.append(events[np.arange(len(events))])  # a copy
        else:
            self.batches = None
        self.whole = True
        return list(self.replay.refused.values())[known:]

    @property
    def ending(self) -> Ending:
        self._ending = self._ending or Ending(self.replay, self.messages, self.ids)
        return self._ending

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_ending": None, "batches": None}


def _kept(windows: Iterable[list[Message]]) -> Iterator[Message]:
    """The messages to collect: all but profiles, which are asked for at the end."""
    messages = chain.from_iterable(windows)
    return (message for message in messages if not isinstance(message, Profile | ProfileDeletion))


def count_reasons(refused: list[TimeRejection]) -> dict[str, int]:
    return dict(Counter(rejection.reason for rejection in refused))
