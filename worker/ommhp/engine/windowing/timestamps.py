"""Tells a wild timestamp from a real gap, by the records that follow it in its own source."""

from collections.abc import Callable
from typing import Self

import numpy as np
from msgspec import Struct

from ommhp.engine.columns.events import Events
from ommhp.engine.messages import rfc3339
from ommhp.model.arrays import NO_TIME, SECOND, Bytes, Indices, Ints, Mask
from ommhp.model.compiler.kernels import kernel, subkernel

VOTES = 8
"""How many later records must agree with a suspect, or contradict it, to settle it."""
ANCIENT = 10 * 365 * 86400 * SECOND
"""An event this far behind its source is wild even if it comes first, such as one at time 0."""

_PASS, _WILD, _HOLD = 0, 1, 2


class TimeRejection(Struct, frozen=True):
    """A record that the model will not see. `receipt` is whatever its reader gave for it."""

    receipt: bytes
    reason: str
    detail: str


class Arrivals(Struct, frozen=True, eq=False):
    """Events in the order of their sources' logs, and a way to get each one's receipt."""

    events: Events
    sources: Indices
    receipt: Callable[[int], bytes]

    def select(self, rows: Ints) -> "Arrivals":
        return Arrivals(
            self.events[rows], self.sources[rows], lambda row: self.receipt(int(rows[row]))
        )


class Held(Struct, frozen=True, eq=False):
    events: Events
    sources: Indices
    receipts: list[bytes]

    @classmethod
    def of(cls, arrivals: Arrivals) -> Self:
        receipts = list(map(arrivals.receipt, range(len(arrivals.events))))
        return cls(arrivals.events.packed(), arrivals.sources, receipts)

    def select(self, rows: Ints) -> "Held":
        return Held.of(self.arrivals().select(rows))

    def then(self, other: "Held") -> "Held":
        sources = np.concatenate([self.sources, other.sources])
        return Held(
            Events.join([self.events, other.events]), sources, self.receipts + other.receipts
        )

    def of_sources(self, sources: list[int]) -> "Held | None":
        """What some sources hold, which are then numbered from 0."""
        if not len(rows := np.flatnonzero(np.isin(self.sources, sources))):
            return None
        own = self.select(rows)
        return Held(
            own.events, np.searchsorted(sources, own.sources).astype(np.int32), own.receipts
        )

    def arrivals(self) -> Arrivals:
        return Arrivals(self.events, self.sources, self.receipts.__getitem__)


class TimestampFilter(Struct, eq=False):
    """Holds an event that jumps more than `max_jump` ahead until later records settle it."""

    max_jump: int
    latest: Ints
    """The latest time passed, by source."""
    held: Held | None = None

    def add(self, arrivals: Arrivals) -> tuple[Arrivals, list[TimeRejection]]:
        if self.held is not None:
            arrivals = _after(self.held, arrivals)
        verdicts = _judge(arrivals.events.time, arrivals.sources, self.latest, self.max_jump)
        return self._sort_out(arrivals, verdicts)

    def release_near_others(self, idle: list[bool]) -> tuple[Arrivals, list[TimeRejection]] | None:
        """Pass what idle sources hold, where another source has come near its time."""
        if self.held is None:
            return None
        distance = np.abs(self.held.events.time - self.latest.max())
        near = np.array(idle)[self.held.sources] & (distance <= self.max_jump)
        verdicts = np.where(near, _PASS, _HOLD).astype(np.uint8)
        if near.any():  # the records that speak against a suspect are about to leave
            verdicts[np.array(idle)[self.held.sources] & ~near & self._refuted(self.held)] = _WILD
        return self._release(self.held, verdicts)

    def release_all(self, now: int | None) -> tuple[Arrivals, list[TimeRejection]] | None:
        """No more records are coming: pass each held event that is near any other."""
        if self.held is None:
            return None
        times, passed = self.held.events.time, self.latest[self.latest > NO_TIME]
        credible = ~self._refuted(self.held)
        known = np.concatenate([times[credible], passed])
        company = credible & ((np.abs(times[:, None] - known) <= self.max_jump).sum(axis=1) > 1)
        if now is not None:
            company |= credible & (np.abs(times - now) <= min(self.max_jump, 3600 * SECOND))
        if not company.any() and not len(passed):  # there is nothing to contradict them
            company[:] = True
        return self._release(self.held, np.where(company, _PASS, _WILD).astype(np.uint8))

    def _refuted(self, held: Held) -> Mask:
        """Which are ancient, or ahead of the usual time and of most that follow in their source."""
        times = held.events.time
        known = np.sort(np.concatenate([times, self.latest[self.latest > NO_TIME]]))
        usual = known[len(known) // 2]
        follows = np.triu(held.sources[:, None] == held.sources, 1)
        behind = follows & (times < times[:, None] - self.max_jump)
        outvoted = 2 * behind.sum(axis=1) > follows.sum(axis=1)
        ancient = times < usual - max(ANCIENT, 4 * self.max_jump)
        refuted: Mask = ancient | (outvoted & (times > usual + self.max_jump))
        return refuted

    def _release(self, held: Held, verdicts: Bytes) -> tuple[Arrivals, list[TimeRejection]]:
        passing = verdicts == _PASS
        np.maximum.at(self.latest, held.sources[passing], held.events.time[passing])
        return self._sort_out(held.arrivals(), verdicts)

    def _sort_out(
        self, arrivals: Arrivals, verdicts: Bytes
    ) -> tuple[Arrivals, list[TimeRejection]]:
        self.held = None
        if not verdicts.any():
            return arrivals, []
        if len(rows := np.flatnonzero(verdicts == _HOLD)):
            self.held = Held.of(arrivals.select(rows))
        wild = arrivals.select(np.flatnonzero(verdicts == _WILD))
        rejections = [
            TimeRejection(wild.receipt(row), "wild_time", detail)
            for row, detail in enumerate(why_wild(wild.events))
        ]
        return arrivals.select(np.flatnonzero(verdicts == _PASS)), rejections


def why_wild(events: Events) -> list[str]:
    return [
        f"{whose(actor)} is at {rfc3339(time)}, "
        "more than window.max_jump from the records around it"
        for actor, time in zip(events.actor.to_list(), events.time.tolist(), strict=True)
    ]


def whose(actor: str) -> str:
    return f"the actor {actor[:60]!r}" + "..." * (len(actor) > 60)


def _after(held: Held, new: Arrivals) -> Arrivals:
    count = len(held.receipts)
    return Arrivals(
        Events.join([held.events, new.events]),
        np.concatenate([held.sources, new.sources]),
        lambda row: held.receipts[row] if row < count else new.receipt(row - count),
    )


@kernel
def _judge(times: Ints, sources: Indices, latest: Ints, max_jump: int) -> Bytes:
    """A verdict for each row. Behind an unsettled suspect, the rest of its source waits too."""
    verdicts = np.zeros(len(times), np.uint8)
    waiting = np.zeros(len(latest), np.bool_)
    ancient = max(ANCIENT, 4 * max_jump)
    for row in range(len(times)):
        source, time = np.uint32(sources[row]), times[row]
        if latest[source] <= time <= latest[source] + max_jump and not waiting[source]:
            latest[source] = time
            continue
        if waiting[source]:
            verdicts[row] = _HOLD
        elif time < latest[source] - ancient:
            verdicts[row] = _WILD
        elif time > latest[source] + max_jump:
            verdicts[row] = _vote(times, sources, row, latest[source] == NO_TIME, max_jump, ancient)
            waiting[source] = verdicts[row] == _HOLD
        if verdicts[row] == _PASS:
            latest[source] = max(latest[source], time)
    return verdicts


@subkernel
def _vote(
    times: Ints, sources: Indices, suspect: int, first: bool, max_jump: int, ancient: int
) -> int:
    """Every source's `first` record is a suspect, but one companion clears it unless it is 0."""
    agree = contradict = 0
    for row in range(suspect + 1, len(times)):
        if sources[row] != sources[suspect]:
            continue
        step = times[row] - times[suspect]
        if step < -max_jump or (first and step > ancient):
            contradict += 1
        elif first and step <= max_jump and times[suspect] != 0:
            return _PASS
        else:
            agree += 1
        if max(agree, contradict) == VOTES:
            return _PASS if agree == VOTES else _WILD
    return _HOLD
