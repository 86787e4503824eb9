"""The schemas and tables of the messages."""

from typing import Any, get_args

import msgspec

from ommhp.engine.messages import (
    Change,
    Observed,
    OutputMessage,
    Point,
    Profile,
    Reason,
    SequenceView,
    StepChange,
    StepRates,
    Unusual,
)

Schema = dict[str, Any]

_KINDS = (*get_args(OutputMessage), Profile, Unusual)
_ENVELOPE = {
    "kind": "Which message this is. It is also the header `kind`.",
    "id": "Unique, and the same on a rerun. Treat it as opaque.",
    "time": "The end of the window that caused it, in RFC 3339.",
}
MEANINGS = {
    "Assignment": {
        "actor": "The actor's id, which is also the key.",
        "cluster": "Its cluster from now on; null when it was dropped.",
        "previous": "Its last published cluster; null in its first assignment.",
        "probability": "The belief in `cluster` at that time.",
        "reason": "`moved` if the actor changed; `split` or `merged` if the clusters did.",
    },
    "Cluster": {
        "change": "What happened to the cluster.",
        "cluster": "Its id, which is never reused.",
        "target_cluster": "In a network: the cluster at the other end; null for self-loops.",
        "into": "With `merged`: the cluster that takes its actors.",
        "weight": "Its share of the actors, from 0 to 1.",
        "actors": "How many actors it has, weighted by belief.",
        "types": "The event types, in the order that the arrays use.",
        "timescales": "The seconds over which excitation fades, in the order that the arrays use.",
        "baseline": "`[target]`: unprompted events a second, for one actor.",
        "excitation": "`[timescale][source][target]`: target events caused by one source event.",
        "decays": "`[source][target]`: learned decays in 1/s; null where nothing is excited.",
        "profile": "The seasonal factor on the baselines, in equal slots from Monday 00:00 UTC.",
        "seasonal_timescales": "The timescales whose excitations follow the profile too.",
        "description": "What its members are seen to do, against the rest, in plain words.",
        "stability": "From 0 to 1: its overlap (Jaccard) with its best match in a fit on other "
        "actors. Null until a review has measured it.",
        "continuum": "Whether it is a part of a continuum, with no gap around it.",
        "name": "A few words from its figures, which no other live cluster has.",
        "sequence": "With `model.sequence`: the last-event term, which adds to the other rates.",
    },
    "SequenceView": {
        "delays": "The seconds at which each bin ends. It includes its end; the first begins at 0.",
        "steps": "The pairs of types for which the term adds anything.",
    },
    "StepRates": {
        "source": "The type of an actor's last event.",
        "target": "The type whose rate is raised.",
        "rates": "`[bin]`: events a second, while the time since the last event is in that bin.",
    },
    "Drift": {
        "cluster": "The cluster that changed; with `everyone`, the one that changed most.",
        "target_cluster": "In a network: the cluster at the other end; null for self-loops.",
        "score": "The strength of the evidence; higher is surer.",
        "changes": "The parameters that explain it, the largest first. It may be empty, and always "
        "is with `model.sequence`.",
        "steps": "With `model.sequence`: the steps among `observed`.",
        "everyone": "Whether the whole stream changed in this way, and not this cluster alone.",
        "description": "The change in words, for people. The wording may change.",
        "observed": "The figures that changed: the rate and the types' shares first.",
        "since": "About when the change began, in RFC 3339.",
        "course": "The first of `observed` over time, up to this message.",
    },
    "Observed": {
        "measure": "A `rate` in events a second, a `share`, or a typical `delay` in seconds.",
        "source": "For a step: the type of the actor's event before.",
        "type": "The type whose share or delay it is; null for a rate.",
        "before": "The value before the change.",
        "after": "The value from `since` on.",
        "pause": "In seconds. With a `source`, only the steps this quick count toward the share. "
        "Without one, the share is among the events that follow a longer silence.",
    },
    "Point": {
        "time": "The end of a span, in RFC 3339.",
        "value": "The figure's value over that span.",
    },
    "StepChange": {
        "parameter": "The step's `share` of what follows its source, or its typical `delay`.",
        "source": "The type of the event before.",
        "target": "The type that follows.",
        "before": "The value before the change. A delay is in seconds.",
        "after": "The value now.",
    },
    "Profile": {
        "actor": "The actor's id, which is also the key.",
        "cluster": "Its likeliest cluster, however unsure.",
        "probability": "The belief in `cluster`.",
        "beliefs": "The belief in each cluster, by its id.",
        "events": "How many events it has had.",
        "last_event": "The time of the last, in RFC 3339.",
        "horizon": "The seconds from `time` that the forecast covers.",
        "active": "The chance that it has any event within the horizon.",
        "expected": "Its expected events within the horizon, by type.",
        "surprise": "−log10 of the share of comparable actors that are at least this unusual.",
        "chance": "The chance of at least one event of each type within the horizon.",
        "value": "With `input.fields.amount`: its expected amount within the horizon.",
        "stage": "Where it stands against its own habit; see [stages](profiles.md#stages).",
    },
    "Unusual": {
        "actor": "The actor's id, which is also the key.",
        "cluster": "The cluster that it is judged by: the one that it has long been in.",
        "surprise": "As in its profile.",
        "reasons": "Up to three, the strongest first.",
    },
    "Reason": {
        "what": "What was counted, in words to show after `observed`. The wording may change.",
        "observed": "How many of the actor's own events that was.",
        "expected": "The same count for its peers, on average.",
    },
    "Change": {
        "parameter": "Which kind of parameter. An excitation is summed over the timescales.",
        "source": "The type that triggers; null for a baseline.",
        "target": "The type whose rate changed.",
        "before": "The value before the change.",
        "after": "The value now.",
    },
}


def schemas() -> dict[str, Schema]:
    """One for each kind, and one for any message of the output topic. Each stands alone."""
    kinds = {str(kind.__struct_config__.tag): kind for kind in _KINDS}
    return {name: _schema(kind) for name, kind in {**kinds, "message": OutputMessage}.items()}


def tables() -> dict[str, list[tuple[str, ...]]]:
    definitions = _schema(OutputMessage | Profile | Unusual)["$defs"]
    kinds = (*_KINDS, Change, Reason, SequenceView, StepChange, Observed, Point, StepRates)
    found = {kind.__name__: definitions[kind.__name__] for kind in kinds}
    return {name.lower(): _table(definition) for name, definition in found.items()}


def _schema(kind: Any) -> Schema:
    schema = msgspec.json.schema(kind)
    for name, definition in schema["$defs"].items():
        for field, rules in definition["properties"].items():
            rules["description"] = (_ENVELOPE | MEANINGS[name])[field]
            if field == "time":
                rules["format"] = "date-time"
    return schema


def _table(definition: Schema) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = [("Field", "Type", "Meaning")]
    for field, rules in definition["properties"].items():
        optional = "" if field in definition["required"] else ", optional"
        rows.append((f"`{field}`", _type(rules) + optional, rules["description"]))
    return rows


def _type(rules: Schema) -> str:
    match rules:
        case {"enum": values}:
            return ", ".join(f"`{value}`" for value in values)
        case {"anyOf": options}:
            return " or ".join(map(_type, options))
        case {"items": item}:
            return f"{_type(item)}[]"
        case {"additionalProperties": value}:
            return f"object of {_type(value)}s"
        case {"$ref": reference}:
            return str(reference).rpartition("/")[2].lower()
    return str(rules["type"])
