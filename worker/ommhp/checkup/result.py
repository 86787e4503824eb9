"""One line of the report."""

from typing import Literal, NamedTuple, Self

from ommhp.errors import OmmhpError
from ommhp.outputs.sentences import inert


class CheckResult(NamedTuple):
    subject: str
    text: str
    verdict: Literal["ok", "warning", "unknown", "FAILED"] = "ok"
    exit_status: int = 0

    @classmethod
    def failure(cls, subject: str, error: OmmhpError) -> Self:
        return cls(subject, str(error), "FAILED", error.exit_status)

    def __str__(self) -> str:
        return f"{self.verdict:8}{self.subject}: {inert(' '.join(self.text.splitlines()), 2000)}"
