"""Checks a sample of the forecasts against what then happens, and keeps the correction."""

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from ommhp.arrays import Floats, Hashes, Singles
from ommhp.engine.actors.profiles.cohorts import (
    HALF_LIFE,
    Cohort,
    Draw,
    as_examples,
    in_brief,
    levels_and_ages,
    within_budget,
)
from ommhp.engine.views import Checked
from ommhp.forgetting import Forgotten
from ommhp.instants import SECOND
from ommhp.model.calendar import DAY, Calendar
from ommhp.model.fitting.keyed import KeyedEvents
from ommhp.model.profiles.correction import OVERLAP, Correction
from ommhp.model.profiles.features import own_pace, untried
from ommhp.model.profiles.parts import Parts
from ommhp.model.profiles.shocks import PEAK, shocks

CANDIDATES = 16_384
"""A cohort is drawn from the so many actors with the lowest hashes."""
PAUSE, FEWEST_EVENTS = 60 * SECOND, 200
"""The least time and events between cohorts, which bound the cost of a short horizon."""
FOLLOWED_TYPES = 24
"""The commonest so many types have a correction of their own."""
WAVE_PRIOR_EVENTS = 20.0


class Backtest(Struct, eq=False):
    open: list[Cohort] = field(default_factory=list)
    closed: list[Cohort] = field(default_factory=list)
    """Those whose horizon has passed since the correction was last renewed."""
    examples: list[Cohort] = field(default_factory=list)
    correction: Correction | None = None
    """What the `examples` teach. None until it is needed, so that a replay trains only once."""
    shock: int = 0
    """Whether the latest closed cohort met a peak or a slump."""
    usual_level: float = 1.0
    paces: tuple[float, float] | None = None
    """What rates are multiplied by: everyone's, which is under 1 in a peak, and those of a wave's
    untried newcomers. None until it is needed."""
    checked: Checked | None = None
    by_type: Floats = field(default_factory=lambda: np.zeros(0))
    """A count of the events of each type, which decays with each cohort."""
    events: int = 0
    enrolled_at: int = 0
    renewed_at: tuple[int, int] = (0, 0)
    """What `events` was when the last cohort began; and that and the time at the last renewal."""

    def train(self) -> Correction:
        """The correction, which is fitted now if the examples have changed."""
        if self.correction is None:
            cohorts = self.examples
            self.correction = Correction.fit(as_examples(cohorts)) if cohorts else Correction()
        if self.paces is None:
            totals = replace(self.correction, types={})
            self.paces = self._peak_pace(totals), self._wave_pace(totals)
        return self.correction

    def corrected(self, features: Singles, modelled: Parts) -> Parts:
        parts = self.train().apply(features, modelled, self.shock != 0)
        if not self.examples:
            return parts.paced(own_pace(features, parts.expected))
        everyone, wave = self.paces or (1, 1)
        return parts.paced(everyone * np.where(untried(features), wave, 1))

    def count(self, events: KeyedEvents, amounts: Floats, types: int) -> None:
        self.events += len(events)
        by_type = np.bincount(events.type, minlength=types).astype(float)
        by_type[: len(self.by_type)] += self.by_type
        self.by_type = by_type
        for cohort in self.open:
            cohort.count(events, amounts)

    def due(self, now: int, since: int) -> bool:
        """Whether it is time for `close` and `enrol`. The stream began at `since`."""
        if not self.open:
            return True
        last = self.open[-1]
        pause = max((last.end - last.start) // OVERLAP, min(PAUSE, (now - since) // 4))
        return now - last.start >= pause and self.events - self.enrolled_at >= FEWEST_EVENTS

    def close(self, now: int, calendar: Calendar) -> None:
        """Close the cohorts whose horizon has passed, and drop those that met an outage."""
        whole = [
            cohort
            for cohort in self.open
            if not any(start < cohort.end and cohort.start < end for start, end in calendar.outages)
        ]
        self.open = [cohort for cohort in whole if cohort.end > now]
        if ended := [cohort for cohort in whole if cohort.end <= now]:
            self.closed, self.checked = within_budget(self.closed + ended), _checked(ended[-1])
            levels, ages = levels_and_ages(self.examples + self.closed)
            self.shock, self.usual_level = int(shocks(levels, ages)[-1]), float(np.median(levels))
        if self.closed and self._renewal_due(now):
            self.examples, self.closed = within_budget(self.examples + self.closed), []
            self.correction, self.renewed_at = None, (self.events, now)

    def enrol(
        self, start: int, end: int, draw: Draw, features: Singles, modelled: Parts,
        published: bool,
    ) -> None:  # fmt: skip
        """Start a cohort. Unless forecasts are being `published`, it notes the model's own."""
        types = np.argsort(-self.by_type, kind="stable")[:FOLLOWED_TYPES]
        types = np.sort(types[self.by_type[types] > 0])
        cohort = Cohort.of(start, end, types, draw, features, modelled)
        self.open = [*map(Cohort.tallied, self.open), cohort]
        self.enrolled_at, self.paces = self.events, None
        self.by_type = self.by_type * 0.5 ** (1 / HALF_LIFE)
        if published:
            cohort.members.forecast[:] = in_brief(self.corrected(features, modelled), features)

    def forget(self, actors: Forgotten) -> None:
        self.keep(actors.keys, among=False)

    def keep(self, keys: Hashes, among: bool) -> None:
        """Keep only the actors that are `among` these `keys`, or only those that are not."""
        for cohorts in (self.open, self.closed, self.examples):
            rest = [
                replace(own, members=own.members.only(np.isin(own.members.keys, keys) == among))
                for own in cohorts
            ]
            cohorts[:] = [cohort for cohort in rest if len(cohort.members.keys)]

    def _renewal_due(self, now: int) -> bool:
        """Training is dear, so it waits for the stream to grow, and for less as time passes."""
        (then, time), cohort = self.renewed_at, self.closed[-1]
        if now - time < DAY:
            return self.events - then >= min(then, 1_000_000)
        overdue = self.shock or now - time >= (cohort.end - cohort.start) // 2
        return self.events - then >= min(then / 8, 500 if overdue else 20_000)

    def _peak_pace(self, correction: Correction) -> float:
        """In a peak, what holds the newest cohort's total to the stream's usual level."""
        if self.shock != PEAK or not self.open:
            return 1.0
        newest = self.open[-1]
        own = newest.members
        told = correction.apply(own.features, own.parts, shocked=True)
        return min(self.usual_level / newest.level(told.expected), 1.0)

    def _wave_pace(self, correction: Correction) -> float:
        """How a wave's newcomers are keeping up with their forecasts, beside everyone else.

        The trees learn that only a horizon later, so it goes by the cohorts that are still open.
        """
        observed = expected = WAVE_PRIOR_EVENTS
        for cohort in self.open:
            own, (theirs, others) = cohort.members, cohort.so_far
            if (wave := untried(own.features)).any() and not wave.all():
                told = (
                    own.weights
                    * correction.apply(own.features, own.parts, self.shock != 0).expected
                )
                observed += theirs
                expected += others * float(told[wave].sum() / max(told[~wave].sum(), 1e-9))
        return min(observed / expected, 1.0)


def _checked(cohort: Cohort) -> Checked:
    own = cohort.members
    (active, expected, value), (happened, amount) = own.forecast.T, own.happened.T
    return Checked(
        float(np.average((active - (happened > 0)) ** 2, weights=own.weights)),
        float((own.weights * expected).sum()),
        float((own.weights * happened).sum()),
        float((own.weights * value).sum()),
        float((own.weights * amount).sum()),
    )
