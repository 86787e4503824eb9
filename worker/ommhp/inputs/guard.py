"""Tells a wrong setting, which should stop the worker, from junk, which should not.

A topic is on trial until its settings have been seen to work on it. After that no amount of junk
stops the worker: it goes to the dead-letter topic.
"""

from collections import Counter
from collections.abc import Sequence

from msgspec import Struct

from ommhp.errors import UsageError
from ommhp.inputs.rejections import Rejection

_LONGEST_TRIAL = 20_000
_FEWEST_TO_TRUST = 20
_FEWEST_TO_BLAME = 100
_FEWEST_WELL_FORMED_TO_BLAME = 3
_JUNK = ("empty", "malformed")


class Probation(Struct):
    topic: str
    accepted: int = 0
    rejections: list[Rejection] = []
    reviewed: bool = False
    """Whether the topic's end was reached since the last record."""

    @property
    def seen(self) -> int:
        return self.accepted + len(self.rejections)

    @property
    def failing(self) -> bool:
        return nearly_all(len(self.rejections), self.seen)

    def failure(self) -> UsageError:
        return mostly_rejected(f"records of the topic {self.topic}", self.rejections, self.seen)


class Guard(Struct):
    """A case names a topic and the settings it is read with, so new settings get a new trial."""

    trusted: list[str] = []
    trials: dict[str, Probation] = {}

    @property
    def doubtful(self) -> bool:
        """Whether a verdict against the settings may be near, so that a commit should wait."""
        return any(trial.failing and not trial.reviewed for trial in self.trials.values())

    def observe(self, case: str, topic: str, rejection: Rejection | None) -> None:
        """Count one record of a case that is not yet trusted."""
        trial = self.trials.setdefault(case, Probation(topic))
        trial.reviewed = False
        if rejection is None:
            trial.accepted += 1
        else:
            trial.rejections.append(rejection)
        if trial.accepted >= _FEWEST_TO_TRUST and not trial.failing:
            self._trust(case)
        elif trial.seen >= _LONGEST_TRIAL:
            raise trial.failure()

    def caught_up(self) -> None:
        """Judge the topics that are too small for a whole trial."""
        for case, trial in list(self.trials.items()):
            well_formed = sum(rejection.reason not in _JUNK for rejection in trial.rejections)
            if not trial.failing:
                self._trust(case)
            elif well_formed >= _FEWEST_WELL_FORMED_TO_BLAME or trial.seen >= _FEWEST_TO_BLAME:
                raise trial.failure()
            trial.reviewed = True

    def _trust(self, case: str) -> None:
        self.trusted.append(case)
        del self.trials[case]


def nearly_all(rejected: int, seen: int) -> bool:
    return 100 * rejected > 98 * seen


def mostly_rejected(
    what: str, rejections: Sequence[Rejection], seen: int, overridable: bool = True
) -> UsageError:
    """The error that shows the commonest reason."""
    [(reason, _)] = Counter(rejection.reason for rejection in rejections).most_common(1)
    detail = next(rejection.detail for rejection in rejections if rejection.reason == reason)
    problem = f"{len(rejections):,} of {seen:,} {what} were rejected, most as {reason}: {detail}."
    override = " If the settings are right and these are junk, set input.stop_on_rejects to false."
    return UsageError(problem + override * overridable)
