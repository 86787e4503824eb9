"""Takes one piece of state through an erasure. Each stage is a step, so a crash only repeats one.

1. `Forget` takes the actors out of the state.
2. A checkpoint and a snapshot replace all others, and the journal is cut. `Purged` notes that.
3. The requests are deleted, which tells `ommhp forget` that it is done.

With `scale_out` the learner forgets first, and its next model tells the shards to. It purges last.
"""

import logging
import math
import time
from collections.abc import Callable
from functools import partial

from ommhp.engine.scale.exchange import RequestRange
from ommhp.kafka.client.offsets import bounds, trim
from ommhp.kafka.driving.driver import Driver
from ommhp.kafka.erasure.requests import place_of, read_requests
from ommhp.kafka.erasure.sweeper import Sweeper, writable_topics
from ommhp.state.intake import Intake
from ommhp.state.steps import Forget, Purged, Source

log = logging.getLogger(__name__)

RETRY_SECONDS = 30.0
LONGEST_RETRY_SECONDS = 600.0


class Eraser:
    def __init__(
        self,
        driver: Driver,
        intake: Intake | None = None,
        ordered: Callable[[], RequestRange] | None = None,
        may_purge: Callable[[], bool] = lambda: True,
    ) -> None:
        """Give `intake` for a state that reads input, and for a shard `ordered` too.

        `ordered` returns the requests that the learner has told the shard to carry out.
        """
        self._driver, self._context, self._journal = driver, driver.context, driver.journal
        self._intake, self._ordered, self._may_purge = intake, ordered, may_purge
        self._noticed: tuple[RequestRange, float] | None = None
        self._input_ends: dict[Source, int] | None = None
        self._snapshot: int | None = None
        """The journal's offset in the first snapshot that is known to lack the actors."""
        self._retry_at, self._backoff = -math.inf, RETRY_SECONDS
        self._deleted = 0
        self._held_until = -math.inf
        self._sweeper = None if ordered else Sweeper(driver)

    def poll(self) -> None:
        if self._driver.on_hold:
            return
        erasures = self._journal.state.erasures
        if not erasures.unpurged:
            self._delete_requests(erasures.latest)
            self._forget_if_due()
            if self._sweeper:
                self._sweeper.step()
        elif self._may_purge():
            self._purge()

    def close(self) -> None:
        pass

    def _forget_if_due(self) -> None:
        if self._noticed is None and (requests := self._new_requests()):
            self._noticed, self._input_ends = (requests, time.monotonic()), None
        if self._noticed is None or not self._has_read_input(since=self._noticed[1]):
            return
        if not self._find_keyed_topics():
            return
        (requests, _), context, self._noticed = self._noticed, self._context, None
        place = place_of(context.config)
        ask = partial(bounds, context.admin, place)
        beginning, end = context.control.persist(ask, "kafka", str(place))
        actors = read_requests(context, requests, beginning) if requests.end <= end else []
        self._driver.apply(Forget(actors, requests))
        self._driver.commit()
        self._retry_at, self._backoff = -math.inf, RETRY_SECONDS
        if actors:
            log.info("forgot actors", extra={"state": context.home.label, "requested": len(actors)})

    def _find_keyed_topics(self) -> bool:
        """Tell the transaction which topics get tombstones. False if one cannot be written."""
        if self._sweeper is None:
            return True
        if time.monotonic() < self._held_until:
            return False
        context, transaction = self._context, self._journal.transaction
        topics, lacking = context.control.persist(
            lambda _: writable_topics(context, self._journal), "kafka", "the pipeline's topics"
        )
        if lacking:
            log.error("cannot give forgotten actors their tombstones: %s", lacking)
            self._held_until = time.monotonic() + RETRY_SECONDS
            return False
        transaction.erase_from = list(topics)
        self._sweeper.look_again()
        return True

    def _new_requests(self) -> RequestRange | None:
        done = self._journal.state.erasures.latest
        if self._ordered:
            return newest if (newest := self._ordered()).number > done.number else None
        identity, end = self._context.poller.latest.requests
        if done.covers(identity, end):
            return None
        return RequestRange(done.number + 1, identity, done.end * (identity == done.topic), end)

    def _has_read_input(self, since: float) -> bool:
        """Whether the input has been read up to where it ended when the request was noticed.

        Events that were sent before the request would otherwise bring the actors back. So a
        partition that has no leader is waited for.
        """
        intake, latest = self._intake, self._context.poller.latest
        if intake is None:
            return True
        unknown = set(intake.sources).intersection(latest.sources).difference(latest.ends)
        if latest.asked < since or unknown:
            return False
        self._input_ends = ends = latest.ends if self._input_ends is None else self._input_ends
        places = zip(intake.sources, intake.offsets, strict=True)
        return all(offset >= min(ends.get(at, 0), latest.ends.get(at, 0)) for at, offset in places)

    def _purge(self) -> None:
        driver, now = self._driver, time.monotonic()
        if self._snapshot is not None and self._journal.trimmed_to >= self._snapshot:
            self._snapshot, self._retry_at = None, -math.inf
            driver.apply(Purged())
            driver.commit()
        elif now >= self._retry_at and (offset := driver.take_snapshot()) is not None:
            self._snapshot = offset if self._snapshot is None else self._snapshot
            self._retry_at = now + self._backoff
            self._backoff = min(2 * self._backoff, LONGEST_RETRY_SECONDS)

    def _delete_requests(self, done: RequestRange) -> None:
        if self._ordered or done.number == self._deleted or time.monotonic() < self._retry_at:
            return
        identity, _ = self._context.poller.latest.requests
        if identity != done.topic:  # not yet surveyed, or made anew with requests of its own
            return
        if trim(self._context.admin, place_of(self._context.config), done.end):
            self._deleted = done.number
        else:
            self._retry_at = time.monotonic() + RETRY_SECONDS
