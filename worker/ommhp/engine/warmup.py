"""Buffers the first events, and fits them in batch so that learning online starts well."""

import math

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from ommhp.config.model import ModelConfig, seconds
from ommhp.engine import vocabulary
from ommhp.engine.events import Events, Window
from ommhp.engine.exchange import Model
from ommhp.engine.names import Names
from ommhp.engine.review import room_in
from ommhp.model.arrays import NO_TIME, SECOND, Floats, Ints
from ommhp.model.batch import Mixture
from ommhp.model.calendar import Calendar, find_outages
from ommhp.model.estimators.decay import grid
from ommhp.model.evidence import Segments
from ommhp.model.grouping import distinct, tally
from ommhp.model.sample import Sample, Trail
from ommhp.model.search import STEPS, Search
from ommhp.model.season import CALENDARS, Season
from ommhp.model.timescales import COUNT, choose_timescales

LONGEST = 50
"""Warm-up never takes more than this many times `warmup_events`."""
LONG_WAIT = 6 * 3600 * SECOND
"""A thin stream gets a provisional model once it has run this long, and for 100 windows."""
REGULAR = 16
"""The events after which an actor has shown a pattern."""
EVENTS_A_SWITCH = 2000
"""`switch_time: auto` is the time in which a typical actor has this many baseline events."""
WARMUPS_A_HALF_LIFE = 30
"""`half_life: auto` is this many times the warm-up's length."""


class Warmup(Struct, eq=False):
    """Ends once there are enough events, and most belong to actors with some history."""

    parts: list[Events] = field(default_factory=list)
    events: int = 0
    actors: int = 0
    """As of the last time that they were counted."""
    start: int = NO_TIME
    until: int = NO_TIME
    end: int = NO_TIME
    checked_at: int = 0
    complete: bool = False

    def add(self, window: Window, settings: ModelConfig) -> None:
        first = int(window.events.time[0])
        self.start = min(self.start, first) if self.parts else first
        self.parts.append(window.events.packed())
        self.events += len(window.events)
        self.until, self.end = max(self.until, window.until), max(self.end, window.end)
        if len(self.parts) > 1000:
            self.parts = [self.joined()]
        self.complete = self.complete or self._is_complete(settings)

    def fit_due(self, fitted: int | None, settings: ModelConfig, delta: int) -> bool:
        """`fitted` is how many events the provisional model had, if there is one."""
        if fitted is not None:
            return self.complete or self.events >= 2 * fitted
        waited = self.until - self.start >= max(LONG_WAIT, 100 * delta)
        return self.complete or (waited and self.events >= settings.warmup_events / 10)

    def joined(self) -> Events:
        return Events.join(self.parts).in_time_order()

    def as_windows(self) -> list[Window]:
        """All of it as one long window, or as one on each side of an outage."""
        events = self.joined()
        cuts = [int(events.time.searchsorted(end)) for _, end in find_outages(events.time)]
        parts = [events[a:b] for a, b in zip([0, *cuts], [*cuts, len(events)], strict=True)]
        untils = [int(part.time[-1]) for part in parts[:-1]] + [self.until]
        return [Window(self.end, until, part) for until, part in zip(untils, parts, strict=True)]

    def _events_by_actor(self) -> Ints:
        keys = np.concatenate([part.actor.hashes() for part in self.parts])
        keys, rows = distinct(keys)
        self.actors = len(keys)
        return tally(rows, len(keys))

    def _is_complete(self, settings: ModelConfig) -> bool:
        if self.events >= LONGEST * settings.warmup_events:
            return True
        enough = self.events >= settings.warmup_events
        if self.events < 1.5 * self.checked_at and enough == (
            self.checked_at >= settings.warmup_events
        ):
            return False
        self.checked_at, counts = self.events, self._events_by_actor()
        calendar = CALENDARS[settings.seasonality]
        if calendar.seasonal and self.until - self.start < calendar.period:
            return False
        return enough and bool(counts[counts >= REGULAR].sum() >= self.events / 2)


class FirstFit(Struct, frozen=True, eq=False):
    model: Model
    sample: Sample
    season: Season
    members: Floats
    half_life: float


def fit(warmup: Warmup, settings: ModelConfig, delta: int) -> FirstFit:
    """Make the `auto` choices, then grow the clusters one split at a time."""
    events = warmup.joined()
    until = Window(warmup.end, warmup.until, events).active_until
    types = vocabulary.first_types(settings, events.type)
    codes, _ = vocabulary.encode(Names.of(types), events.type)
    trail = Trail(events.actor.hashes(), codes, events.time, events.weights())
    calendar, season = _first_season(trail, until, settings, delta)
    plain = _sample_of(trail, until, [1.0], len(types))
    segments = plain.segments()
    timescales: list[float] = []
    groups = np.zeros(len(segments.actor), np.int64)
    for _ in range(2):  # the clusters, once known, sharpen the choice of timescales
        chosen = timescales_of(settings, segments, groups, plain.dated(calendar), delta)
        if chosen == timescales:
            break
        timescales = chosen
        sample = _sample_of(trail, until, timescales, len(types))
        switch_time = _switch_time(settings, sample, calendar)
        mixture, groups = _first_mixture(settings, sample, calendar, switch_time)
    model = Model(
        layout=0,
        successions=[],
        ids=list(range(len(mixture))),
        types=types,
        timescales=timescales,
        weights=mixture.weights,
        proportions=mixture.proportions,
        calendar=calendar,
        switch_time=switch_time,
        sample_threshold=sample.threshold,
        tentative=calendar.seasonal and warmup.until - warmup.start < calendar.period,
        learns_decays=settings.estimator == "decay",
    )
    span = sample.dated(Calendar()).between(warmup.start, warmup.until)
    members = mixture.proportions * len(sample.keys) / sample.fraction
    return FirstFit(model, sample, season, members, WARMUPS_A_HALF_LIFE * max(span, delta / SECOND))


def timescales_of(
    settings: ModelConfig, segments: Segments, groups: Ints, calendar: Calendar, delta: int
) -> list[float]:
    """The configured or chosen timescales; or, to learn decays on, a grid around the one."""
    learned = settings.estimator == "decay"
    if settings.timescales != "auto":
        chosen = list(settings.timescales)
    else:
        count = 1 if learned else COUNT
        chosen = choose_timescales(segments, groups, calendar, delta / SECOND, count)
    return grid(chosen[0]) if learned else chosen


def _first_season(
    trail: Trail, until: int, settings: ModelConfig, delta: int
) -> tuple[Calendar, Season]:
    calendar = CALENDARS[settings.seasonality]
    calendar = replace(calendar, bin_length=delta if settings.likelihood == "binned" else 0)
    if not calendar.seasonal:
        return calendar, Season.zeros(calendar)
    _, firsts = np.unique(trail.key, return_index=True)
    dated = replace(calendar, outages=find_outages(trail.time))
    season = Season.counted(dated, np.delete(trail.time, firsts), trail.time[firsts], until)
    return replace(calendar, profile=season.profile(calendar)), season


def _sample_of(trail: Trail, until: int, timescales: list[float], types: int) -> Sample:
    sample = Sample.start(1 / np.array(timescales), types)
    sample.add([trail], until)
    sample.trim(NO_TIME, NO_TIME)
    return sample


def _switch_time(settings: ModelConfig, sample: Sample, calendar: Calendar) -> float:
    if settings.switch_time != "auto":
        return seconds(settings.switch_time)
    everyone = sample.histories(calendar, math.inf)
    baseline = everyone.refine(everyone.vague(), 2 * STEPS).weights[0, :, 0].sum()
    return EVENTS_A_SWITCH / float(baseline)


def _first_mixture(
    settings: ModelConfig, sample: Sample, calendar: Calendar, switch_time: float
) -> tuple[Mixture, Ints]:
    """The mixture, and the likeliest cluster of each of the sample's segments."""
    everyone = sample.histories(calendar, switch_time)
    mixture = everyone.refine(everyone.vague(), STEPS)
    fewest, most = settings.cluster_range
    most = min(most, room_in(sample))
    if most > 1:
        fitting, held_out = (sample.histories(calendar, switch_time, h) for h in sample.halves())
        search = Search(fitting, held_out, min(fewest, most), most, np.random.default_rng(0))
        found = search.improve(mixture, moves=2 * most + 2)
        mixture = found.mixture if found else mixture
    mixture = everyone.refine(mixture, 5 * STEPS, patient=True)
    largest_first = np.argsort(-mixture.proportions, kind="stable")
    mixture = Mixture(mixture.weights[largest_first], mixture.proportions[largest_first])
    return mixture, everyone.expect(mixture).beliefs.argmax(axis=1)
