"""All the state of a pipeline that runs on one worker."""

from typing import Self

from msgspec import Struct

from ommhp.config import Config
from ommhp.engine.engine import Engine
from ommhp.engine.views import Status
from ommhp.state.intake import Intake, Receipts
from ommhp.state.steps import Configure, Flush, Outcome, Step


class Pipeline(Struct, tag=True, eq=False):
    settings: Config
    intake: Intake
    engine: Engine

    @classmethod
    def start(cls, settings: Config) -> Self:
        return cls(settings, Intake.start(settings), Engine.start(settings))

    @property
    def unsettled(self) -> bool:
        return self.engine.unsettled

    def status(self) -> Status:
        return self.intake.counted_in(self.engine.status())

    def apply(self, step: Step, receipts: Receipts | None = None) -> Outcome:
        outcome = Outcome(rejections=self.intake.apply(step, receipts))
        if isinstance(step, Configure):
            self.engine.reconfigure(step.settings)
            self.settings = step.settings
        for window in self.intake.windows.closed():
            outcome.messages += self.engine.apply(window)
        if isinstance(step, Flush):
            outcome.messages += self.engine.settle()
        return outcome
