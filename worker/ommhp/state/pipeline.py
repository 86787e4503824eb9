"""All the state of a pipeline that runs on one worker."""

from typing import Self

from msgspec import Struct, field

from ommhp.config import Config
from ommhp.engine.engine import Engine
from ommhp.engine.erasure import Erasure
from ommhp.engine.subscribers import Told, next_cluster_of
from ommhp.engine.views import Status
from ommhp.model.zone import Zone
from ommhp.state.erasures import Erasures
from ommhp.state.intake import Intake, Receipts
from ommhp.state.steps import Configure, Flush, Forget, Outcome, Step


class Pipeline(Struct, tag=True, eq=False):
    settings: Config
    intake: Intake
    engine: Engine
    zone: Zone = field(default_factory=Zone)
    erasures: Erasures = field(default_factory=Erasures)

    @classmethod
    def start(cls, settings: Config) -> Self:
        return cls(settings, Intake.start(settings), Engine.start(settings))

    @property
    def next_cluster(self) -> int:
        return next_cluster_of(self.engine)

    def square_with(self, told: Told) -> Outcome:
        return Outcome(told.square_engine(self.engine)).since_reset(self.engine.first_cluster)

    def status(self) -> Status:
        status, intake = self.engine.status(), self.intake
        status.filtered, status.duplicates = intake.filtered, intake.duplicates
        status.forgotten = intake.forgotten
        return status

    def apply(self, step: Step, receipts: Receipts | None = None) -> Outcome:
        outcome = Outcome(rejections=self.intake.apply(step, receipts))
        if isinstance(step, Configure):
            self.engine.reconfigure(step.settings)
            self.engine.follow_zone(step.zone)
            self.settings, self.zone = step.settings, step.zone
        elif isinstance(step, Forget):
            outcome.messages += Erasure.of(step.actors).from_engine(self.engine)
            outcome.erased = step.actors
        self.erasures.apply(step)
        for window in self.intake.windows.closed():
            outcome.messages += self.engine.apply(window)
        if isinstance(step, Flush):
            outcome.messages += self.engine.settle()
        return outcome.since_reset(self.engine.first_cluster)
