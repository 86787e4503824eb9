"""The text of a first config."""

import json
import re
from collections.abc import Iterator

import numpy as np

from ommhp.config import Config
from ommhp.config.durations import format_duration
from ommhp.config.model import OTHER
from ommhp.inputs.inference.survey import Survey
from ommhp.model.arrays import SECOND
from ommhp.outputs.sentences import counted, readable_duration

_DEFAULTS = Config()
_COMMENT_COLUMN = 32
_KEYWORDS = ("null", "true", "false", "yes", "no", "on", "off", "y", "n")

Line = tuple[str, str]
"""A line of YAML, and its comment."""


def write_config(survey: Survey) -> str:
    events = survey.events
    actors = len(np.unique(events.actor.hashes()))
    span = readable_duration(float(np.ptp(events.time)) / SECOND)
    stream = f"{counted(len(events), 'event')} by {counted(actors, 'actor')} over {span}"
    heading = (
        f"# Settings for {stream}.\n"
        "# Check the fields first: they are guesses. Whatever is left out has a default.\n"
    )
    sections = (_kafka(), _input(survey), _window(survey), _model(survey), _output())
    return "\n".join([heading, *("".join(map(_format, section)) for section in sections)])


def _kafka() -> Iterator[Line]:
    yield f"name: {_DEFAULTS.name}", "the consumer group, and the prefix of internal topics"
    yield "kafka:", "librdkafka properties; `replay` needs none"
    yield "  bootstrap.servers: ${KAFKA_BOOTSTRAP_SERVERS:-localhost:9092}", ""


def _input(survey: Survey) -> Iterator[Line]:
    roles = survey.roles
    yield "input:", ""
    yield f"  topics: [{_DEFAULTS.input.topics[0]}]", ""
    yield "  fields:", ""
    yield f"    actor: {_scalar(roles['actor'])}", "who acted"
    what = "what they did" if roles["type"] else "no field looked like one, so all have one type"
    yield f"    type: {_scalar(roles['type'])}", what
    yield f"    time: {_scalar(roles['time'])}", "when"
    if roles["target"]:
        yield f"    # target: {_scalar(roles['target'])}", "to whom; read only with model.network"
    if roles["count"]:
        yield f"    # count: {_scalar(roles['count'])}", "if a row stands for several events"
    yield "  timezone: UTC", "for times that name no zone"
    if survey.date_order != "auto":
        yield f"  date_order: {survey.date_order}", "dmy: 03/04 is 3 April; mdy: it is March 4"


def _window(survey: Survey) -> Iterator[Line]:
    windows = len(np.unique((survey.events.time - 1) // round(survey.delta * SECOND)))
    size = counted(round(len(survey.events) / windows), "event")
    yield "window:", ""
    yield (
        f"  delta: {format_duration(survey.delta)}",
        f"how often the model updates: every {size} here",
    )
    yield (
        f"  grace: {format_duration(_DEFAULTS.window.grace)}",
        "how far out of order a record may be",
    )


def _model(survey: Survey) -> Iterator[Line]:
    yield "model:", ""
    yield "  clusters: auto", "or a number, which then stays fixed"
    yield "  timescales: auto", "or how long an event's influence lasts, such as [1m, 1h, 1d]"
    if survey.roles["type"]:
        yield from _types(survey)
    if survey.roles["target"]:
        yield "  # network: true", "cluster by who deals with whom; needs a number of clusters"


def _types(survey: Survey) -> Iterator[Line]:
    commonest = [entry for entry in survey.types.most_common() if entry[0] != OTHER]
    listed = commonest[: _DEFAULTS.model.max_types - 1]
    yield "  types:", "or auto, to learn them from the stream"
    for name, count in listed:
        yield f"    - {_scalar(name)}", counted(count, "event")
    rest = survey.types.total() - sum(count for _, count in listed)
    yield f"    - {OTHER}", f"{counted(rest, 'event')}; without this, unlisted types are rejected"


def _output() -> Iterator[Line]:
    yield "output:", ""
    yield f"  topic: {_DEFAULTS.output.topic}", "assignment, cluster and drift messages"
    yield f"  dead_letter_topic: {_DEFAULTS.output.dead_letter_topic}", ""


def _format(line: Line) -> str:
    text, comment = line
    return f"{text:<{_COMMENT_COLUMN - 2}}  # {comment}\n" if comment else f"{text}\n"


def _scalar(text: str | None) -> str:
    """A user's text as YAML that any reader takes for that text, and that expands no variable."""
    if text is None:
        return "null"
    if re.fullmatch(r"[^\W\d][\w.-]*( [\w.-]+)*", text) and text.lower() not in _KEYWORDS:
        return text
    escaped = json.dumps(text, ensure_ascii=False).replace("${", "\\x24{")
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in escaped)
