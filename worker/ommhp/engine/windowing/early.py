"""Events that are ahead of the stream's clock wait for it, with their receipts.

Most are only the first of a quiet stream to speak. Those of a fast clock are applied when the
others reach their time, and rejected if the stream ends far short of it.
"""

import numpy as np
from msgspec import Struct

from ommhp.config.durations import format_duration
from ommhp.engine.columns.events import Events
from ommhp.engine.messages import rfc3339
from ommhp.engine.windowing.progress import PATIENCE
from ommhp.engine.windowing.timestamps import VOTES, Arrivals, Held, TimeRejection, whose
from ommhp.model.arrays import SECOND, Ints, Mask

_APART = 20
"""How many times further ahead a fast clock is than the last of the other actors."""


class EarlyEvents(Struct, eq=False):
    held: Held | None = None

    def __len__(self) -> int:
        return len(self.held.events) if self.held else 0

    @property
    def times(self) -> Ints:
        return self.held.events.time if self.held else np.zeros(0, np.int64)

    def add(self, arrivals: Arrivals) -> None:
        new = Held.of(arrivals)
        self.held = new if self.held is None else self.held.then(new)

    def release(self, due: Mask) -> Events | None:
        taken = self._take(due)
        return taken.events if taken else None

    def nearest_surplus(self) -> Mask:
        """Receipts take room, so past a limit the nearest events do without."""
        surplus = np.zeros(len(self), np.bool_)
        surplus[np.argsort(self.times, kind="stable")[: max(len(self) - 2 * PATIENCE, 0)]] = True
        return surplus

    def of_fast_clocks(self, clock: int, least: int) -> Mask:
        """The events of the actors that stand apart, if one goes on `least` ahead of the `clock`.

        When a population dies out, its last actors stop one after another, and none stands apart.
        """
        if self.held is None:
            return np.zeros(0, np.bool_)
        keys, rows = np.unique(self.held.events.actor.hashes(), return_inverse=True)
        leads = np.zeros(len(keys), np.int64)
        np.maximum.at(leads, rows, self.times - clock)
        ordered = np.sort(leads)
        apart = ordered[(ordered > least) & (ordered / _APART > np.append(0, ordered[:-1]))]
        fast = leads[rows] >= apart.min(initial=ordered[-1] + 1)
        beyond = np.bincount(rows[fast & (self.times > clock + least)])
        return np.asarray(fast & (beyond.max(initial=0) >= VOTES))

    def reject(self, wild: Mask, clock: int) -> list[TimeRejection]:
        if (taken := self._take(wild)) is None:
            return []
        actors, times = taken.events.actor.to_list(), taken.events.time.tolist()
        return [
            TimeRejection(receipt, "wild_time", why_fast(actor, time, clock))
            for receipt, actor, time in zip(taken.receipts, actors, times, strict=True)
        ]

    def _take(self, rows: Mask) -> Held | None:
        if self.held is None or not rows.any():
            return None
        taken = self.held.select(np.flatnonzero(rows))
        self.held = None if rows.all() else self.held.select(np.flatnonzero(~rows))
        return taken


def why_fast(actor: str, time: int, clock: int) -> str:
    lead = (time - clock) / SECOND
    unit = next((unit for unit in (86_400, 3600, 60) if lead >= 2 * unit), 1)
    return (
        f"{whose(actor)} is at {rfc3339(time)}, {format_duration(round(lead / unit) * unit)} "
        "ahead of the other actors; check its clock"
    )
