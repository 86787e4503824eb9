"""Guesses which field holds each part of an event, from the fields' names and values."""

import re
from typing import NamedTuple

import numpy as np

from ommhp.config.input import DateOrder, InputConfig
from ommhp.errors import UsageError
from ommhp.inputs.fields.cells import column
from ommhp.inputs.fields.documents import listing
from ommhp.inputs.fields.times import in_range, read_times
from ommhp.model.arrays import SECOND

HINTS = {
    "time": "time timestamp ts datetime date at when created epoch t",
    "actor": "actor user customer account case visitor client member student player patient "
    "device sender from source src uid distinct session host ip",
    "type": "type action activity event verb kind category operation behavior name status",
    "target": "target receiver recipient to dst dest destination payee",
    "count": "count",
}
"""Words in the names of each role's fields, the most telling first."""

_MOST_TYPES = 50
_YEAR = 31_557_600 * SECOND
_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy")


class FieldValues(NamedTuple):
    """The values of one field in some rows, without the empty ones."""

    name: str
    values: list[str]

    @property
    def distinct(self) -> int:
        return len(set(self.values))

    def hint(self, role: str) -> int:
        """How strongly the name suggests `role`; 0 if not at all."""
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.name).casefold()
        words = re.findall(r"[^\W\d_]+", spaced)
        stems = {*words, *(re.sub("(id|name|type)$", "", word) for word in words)}
        hints = HINTS[role].split()
        rank = max((len(hints) - n for n, hint in enumerate(hints) if hint in stems), default=0)
        # `user_id` says more than `user_agent`, and `type` more than `device_type`.
        strangers = sum(word not in (*hints, "id") and word in stems for word in words)
        return rank and max(1, 100 + rank - 30 * (strangers if len(words) > 1 else 0))


def guess_roles(samples: list[FieldValues], named: dict[str, str]) -> dict[str, str | None]:
    """The field of each role. `named` holds those that the user chose."""
    rows = max((len(sample.values) for sample in samples), default=0)
    left = [s for s in samples if len(s.values) > rows / 2 and s.name not in named.values()]
    roles: dict[str, str | None] = dict(named)
    for role, score in (("time", _as_time), ("actor", _as_actor), ("type", _as_type)):
        if role in roles:
            continue
        scores = {sample.name: points for sample in left if (points := score(sample))}
        roles[role] = max(scores, key=scores.__getitem__, default=None)
        left = [sample for sample in left if sample.name != roles[role]]
        if roles[role] is None and role != "type":
            fields = listing(sample.name for sample in samples)
            raise UsageError(f"none of its fields ({fields}) looks like the {role}; pass --{role}")
    for role in ("target", "count"):
        roles[role] = next((sample.name for sample in left if sample.hint(role) > 100), None)
    return roles


def _as_time(sample: FieldValues) -> tuple[int, ...] | None:
    """Times are readable, and either named so or spelled as no id would be."""
    texts = column([re.sub(r"^(\d+),(\d+)$", r"\1.\2", value) for value in sample.values])
    times = np.maximum(*(read_times(texts, InputConfig(date_order=order)) for order in _ORDERS))
    readable = in_range(times)
    recent = readable.mean() > 0.5 and 20 < np.median(times[readable]) / _YEAR < 100
    if not (recent or sample.hint("time") > 100):
        return None
    return sample.name == "time", bool(sample.hint("time")), bool(recent), sample.distinct


def _as_actor(sample: FieldValues) -> tuple[int, ...] | None:
    """Actors are many, but come back."""
    repeats = sample.distinct < len(sample.values)
    if not sample.hint("actor") and (not repeats or _is_measure(sample)):
        return None
    return sample.hint("actor"), repeats, sample.distinct


def _as_type(sample: FieldValues) -> tuple[int, ...] | None:
    """Types are few, and more likely words than numbers."""
    if sample.name.casefold() == "type":
        return (1000,)
    named = (
        sample.hint("type") if sample.distinct <= max(_MOST_TYPES, len(sample.values) / 5) else 0
    )
    is_id = sample.name.casefold().endswith("id") and sample.distinct == len(sample.values)
    few = 1 < sample.distinct <= min(_MOST_TYPES, len(sample.values) / 2)
    if is_id or _is_measure(sample) or sample.hint("target") or sample.hint("count"):
        return None
    if not named and not (few and not "".join(sample.values).isdecimal()):
        return None
    return sample.distinct > 1, named, -sample.distinct


def _is_measure(sample: FieldValues) -> bool:
    fractions = sum(bool(re.fullmatch(r"-?\d+[.,]\d+", value)) for value in sample.values)
    return fractions > len(sample.values) / 4
