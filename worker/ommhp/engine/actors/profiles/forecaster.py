"""Forecasts a shard's actors: the model's outlook, corrected by the backtest."""

from typing import Protocol, Self

import numpy as np
from msgspec import Struct, field
from msgspec.structs import astuple, replace

from ommhp.arrays import Bytes, Floats, Indices, Ints, Singles
from ommhp.engine.actors.profiles.backtest import CANDIDATES, Backtest
from ommhp.engine.actors.profiles.cohorts import Draw
from ommhp.engine.actors.profiles.table import ProfileRows, grown
from ommhp.engine.actors.table import Actors, Rows
from ommhp.engine.actors.visits import Columns, Visits
from ommhp.engine.exchange import Model
from ommhp.instants import SECOND, microseconds
from ommhp.model.calendar import Calendar
from ommhp.model.fitting.keyed import KeyedEvents
from ommhp.model.profiles.amounts import Amounts
from ommhp.model.profiles.features import (
    CAME_IN_WAVE,
    LAST_TYPE,
    OWN_WORTH,
    SCALE,
    SEASON,
    USUAL_EVENTS,
    of_history,
    of_traces,
    type_mix,
)
from ommhp.model.profiles.history import Clock, History, Lives
from ommhp.model.profiles.outlook import Outlook
from ommhp.model.profiles.parts import Parts
from ommhp.model.profiles.shocks import waves


class Profiled(Protocol):
    """The parts of a shard that profiles read."""

    model: Model
    actors: Actors
    until: int
    outages: tuple[tuple[int, int], ...]

    @property
    def calendar(self) -> Calendar: ...

    def present(self, rows: Ints) -> Rows: ...


class Forecasts(Struct, frozen=True, eq=False):
    active: Floats
    chance: Floats
    expected: Floats
    """These two are `[actor, type]`."""
    value: Floats | None
    """None unless the events have amounts."""


def outlook_of(model: Model, horizon: float) -> Outlook:
    return Outlook.of(model.weights, model.decays, horizon, model.sequence)


class Forecaster(Struct, eq=False):
    outlook: Outlook
    history: History
    amounts: Amounts | None = None
    backtest: Backtest = field(default_factory=Backtest)
    waves: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The quarters of a horizon, counted from the epoch, in which crowds of newcomers came."""

    @classmethod
    def start(cls, shard: Profiled, horizon: float) -> Self:
        """The history of any actors that the shard has already is estimated."""
        first, seen, events = (column[: len(shard.actors)] for column in _lives(shard))
        first = np.where(first == 0, seen, first)
        history = History.estimate(events, (seen - first) / SECOND / horizon)
        return cls(outlook_of(shard.model, horizon), history)

    @property
    def horizon(self) -> float:
        return self.outlook.horizon

    def take(self, rows: Ints) -> "Forecaster":
        """One for only these `rows`, which shares the backtest."""
        amounts = self.amounts and self.amounts.take(rows)
        return replace(self, history=self.history.take(rows), amounts=amounts)

    def count(
        self, shard: Profiled, rows: Indices, events: KeyedEvents, amounts: Floats | None
    ) -> None:
        """Note a window's amounts, and add its events to the outcomes of the open cohorts."""
        worth = self.add_amounts(shard, rows, (events.time, events.type, events.count), amounts)
        self.backtest.count(events, worth, len(shard.model.types))

    def make_room(self, actors: int) -> None:
        if actors > len(self.history.habit):
            self.history = History(*(grown(own, actors) for own in astuple(self.history)))
        if self.amounts:
            self.amounts = replace(self.amounts, actors=grown(self.amounts.actors, actors))

    def add_amounts(
        self, shard: Profiled, rows: Indices, events: Columns, amounts: Floats | None
    ) -> Floats:
        """Returns what each event counts as worth, or nothing if they have no amounts."""
        if amounts is not None or self.amounts:
            held = self.amounts or Amounts.none()
            self.amounts = replace(held, types=grown(held.types, len(shard.model.types)))
        self.make_room(len(shard.actors))
        if amounts is None or not self.amounts:
            return np.zeros(0)
        times, types, counts = events
        return self.amounts.record(rows, types, times, counts, amounts)

    def record(self, shard: Profiled, visits: Visits) -> None:
        """Add visits to the actors' histories. The shard's table must not hold their events yet."""
        lives, clock = _lives(shard), self._clock(shard)
        self.history.record(visits.rows, visits.first, visits.events, lives, clock)

    def stages(self, shard: Profiled, rows: Ints, now: int | None = None) -> Bytes:
        times = np.full(len(rows), shard.until if now is None else now)
        return self.history.stages(rows, _lives(shard), times, self._clock(shard))

    def stages_after(self, shard: Profiled, visits: Visits, now: Ints) -> Bytes:
        """The stage that each visit, which has events, would leave its actor in. None is made."""
        rows, places, clock = visits.rows, np.arange(len(visits.rows)), self._clock(shard)
        history, (_, seen, events) = self.history.take(rows), _lives(shard)
        first = self.first_times(shard, rows, visits)
        before = first, seen[rows], events[rows]
        history.record(places, visits.first, visits.events, before, clock)
        latest = visits.events[0][visits.first[1:] - 1]
        return history.stages(places, (first, latest, events[rows]), now, clock)

    @staticmethod
    def first_times(shard: Profiled, rows: Ints, visits: Visits) -> Ints:
        """The time of each one's first event, which for a new actor is in its visit."""
        first, _, events = (column[rows] for column in _lives(shard))
        first[events == 0] = visits.events[0][visits.first[:-1][events == 0]]
        return first

    def follow(self, model: Model) -> None:
        if not np.array_equal(model.weights, self.outlook.weights):
            self.outlook = outlook_of(model, self.horizon)

    def forecast(self, shard: Profiled, table: ProfileRows, rows: Ints, present: Rows) -> Forecasts:
        features, modelled, mix = self._inputs(shard, table, rows, present)
        parts = self.backtest.corrected(features, modelled)
        chance, expected = parts.by_type(mix)
        value = expected.sum(axis=1) * parts.worth * features[:, SCALE] if self.amounts else None
        return Forecasts(parts.active, chance, expected, value)

    def check(self, shard: Profiled, table: ProfileRows, since: int, published: bool) -> None:
        """If it is time, close the cohorts whose horizon has passed, and start a new one.

        Unless forecasts are being `published`, the correction is not trained for it.
        """
        now, backtest = shard.until, self.backtest
        if not backtest.due(now, since) or not len(shard.actors):
            return
        backtest.close(now, shard.calendar)
        keys = shard.actors.names.texts.hashes()
        rows = np.argpartition(keys, min(CANDIDATES, len(keys) - 1))[:CANDIDATES]
        rows = rows[np.argsort(keys[rows], kind="stable")]
        arrivals = self._arrivals(shard, rows)
        self.waves = waves(arrivals, first=int(arrivals.min()) + 4)
        usual = of_history(rows, _lives(shard), astuple(self.history), now, self._clock(shard))
        draw = Draw.among(keys[rows], usual[:, USUAL_EVENTS], now)
        rows, end = rows[draw.places], now + microseconds(self.horizon)
        features, modelled, _ = self._inputs(shard, table, rows, shard.present(rows))
        backtest.enrol(now, end, draw, features, modelled, published)

    def _inputs(
        self, shard: Profiled, table: ProfileRows, rows: Ints, present: Rows
    ) -> tuple[Singles, Parts, Floats]:
        """The actors' features, the model's own forecasts, and each one's mix of types."""
        model, now, lives = shard.model, shard.until, _lives(shard)
        self.follow(model)
        state = present.traces, present.beliefs, shard.calendar, now, present.last
        active, expected = self.outlook.ahead(*state)
        features = of_history(rows, lives, astuple(self.history), now, self._clock(shard))
        features[:, CAME_IN_WAVE] = np.isin(self._arrivals(shard, rows), self.waves)
        features[:, SEASON] = _season(model.calendar, now, self.horizon)
        features[:, LAST_TYPE] = table.last_type[rows]
        features = np.hstack([features, of_traces(present.traces, model.decays, self.horizon)])
        mix, worth = type_mix(features, expected), np.zeros(len(rows))
        if self.amounts:
            features[:, SCALE], features[:, OWN_WORTH], by_type = self.amounts.of(rows, mix)
            worth = (by_type + features[:, OWN_WORTH]) / 2
        return features, Parts.of_model(active, expected, worth), mix

    def _arrivals(self, shard: Profiled, rows: Ints) -> Ints:
        return _lives(shard)[0][rows] // max(microseconds(self.horizon / 4), 1)

    def _clock(self, shard: Profiled) -> Clock:
        return self.horizon * SECOND, np.array(shard.outages, np.int64).reshape(-1, 2)


def _season(calendar: Calendar, now: int, horizon: float) -> float:
    """How busy the coming horizon is by the season, to the nearest tenth of the average."""
    ahead = calendar.between(now, now + microseconds(horizon))
    return round(ahead / horizon / float(calendar.profile.mean()), 1)


def _lives(shard: Profiled) -> Lives:
    actors = shard.actors
    actors.ledger.make_room(len(actors))
    return actors.ledger.first, actors.rows.seen, actors.rows.events
