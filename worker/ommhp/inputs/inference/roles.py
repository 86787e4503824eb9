"""Guesses which field holds each part of an event, from the fields' names and values."""

import re
from typing import NamedTuple, Self

import numpy as np

from ommhp.config.input import InputConfig, Places, listed
from ommhp.errors import UsageError
from ommhp.inputs.fields.cells import column
from ommhp.inputs.fields.dates import ORDERS
from ommhp.inputs.fields.documents import listing
from ommhp.inputs.fields.times import compact_format, in_range, read_times
from ommhp.model.arrays import SECOND, Mask

HINTS = {
    "time": "time timestamp ts datetime date at when created epoch t",
    "actor": "actor user customer account case visitor client member student player patient "
    "device sender from source src uid distinct anonymous subject session host ip",
    "type": "type action activity event verb kind category operation behavior name status schema",
    "target": "target receiver recipient to dst dest destination payee",
    "count": "count",
}
"""Words in the names of each role's fields, the most telling first."""

_MOST_TYPES = 50
_YEAR = 31_557_600 * SECOND


class NoSuchRole(UsageError):
    def __init__(self, message: str, role: str = "") -> None:
        super().__init__(message)
        self.role = role


class FieldValues(NamedTuple):
    """The values of one field in some rows, without the empty ones."""

    name: str
    label: str
    """The name without its envelope's part."""
    values: list[str]
    filled: Mask

    @classmethod
    def of(cls, name: str, label: str, cells: list[str]) -> Self:
        return cls(name, label, list(filter(None, cells)), np.array(list(map(bool, cells)), bool))

    @property
    def distinct(self) -> int:
        return len(set(self.values))

    def hint(self, role: str) -> int:
        """How strongly the name suggests `role`; 0 if not at all."""
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.label).casefold()
        words = re.findall(r"[^\W\d_]+", spaced)
        stems = {*words, *(re.sub("(id|name|type)$", "", word) for word in words)}
        hints = HINTS[role].split()
        rank = max((len(hints) - n for n, hint in enumerate(hints) if hint in stems), default=0)
        # `user_id` says more than `user_agent`, and `type` more than `device_type`.
        strangers = sum(word not in (*hints, "id") and word in stems for word in words)
        return rank and max(1, 100 + rank - 30 * (strangers if len(words) > 1 else 0))


def guess_roles(samples: list[FieldValues], named: dict[str, Places]) -> dict[str, Places | None]:
    """The field or fields of each role. `named` holds those that are already chosen."""
    rows = max((len(sample.values) for sample in samples), default=0)
    taken = {place for places in named.values() for place in listed(places)}
    left = [sample for sample in samples if sample.values and sample.name not in taken]
    roles: dict[str, Places | None] = dict(named)
    for role, score in (("time", _as_time), ("actor", _as_actor), ("type", _as_type)):
        if role in roles:
            continue
        scored = [(points, sample) for sample in left if (points := score(sample))]
        ranked = [sample for _, sample in sorted(scored, key=lambda pair: pair[0], reverse=True)]
        names = _covering(ranked, role, rows)
        roles[role] = names[0] if len(names) == 1 else names or None
        left = [sample for sample in left if sample.name not in names]
        if not names and role != "type":
            fields = listing(sample.name for sample in samples)
            problem = f"none of its fields ({fields}) looks like the {role}; pass --{role}"
            raise NoSuchRole(problem, role)
    usual = [sample for sample in left if len(sample.values) > rows / 2]
    for role in ("target", "count"):
        roles[role] = next((sample.name for sample in usual if sample.hint(role) > 100), None)
    return roles


def _covering(ranked: list[FieldValues], role: str, rows: int) -> tuple[str, ...]:
    """The best field that most rows have, then others named for the role that fill its gaps."""
    usual = [sample for sample in ranked if len(sample.values) > rows / 2]
    if not (chosen := usual[:1] or [sample for sample in ranked if sample.hint(role)][:1]):
        return ()
    filled = chosen[0].filled
    for sample in ranked:
        if sample.hint(role) and (sample.filled & ~filled).sum() > rows / 100:
            chosen, filled = [*chosen, sample], filled | sample.filled
    return tuple(sample.name for sample in chosen) if filled.sum() > rows / 2 else ()


def _as_time(sample: FieldValues) -> tuple[int, ...] | None:
    """Times are readable, and either named so or spelled as no id would be."""
    texts = column([re.sub(r"^(\d+),(\d+)$", r"\1.\2", value) for value in sample.values])
    times = np.maximum(*(read_times(texts, InputConfig(date_order=order)) for order in ORDERS))
    readable = in_range(times)
    recent = readable.mean() > 0.5 and 20 < np.median(times[readable]) / _YEAR < 100
    recent = recent or compact_format(texts, InputConfig()) is not None
    if not (recent or sample.hint("time") > 100):
        return None
    return sample.label == "time", bool(sample.hint("time")), bool(recent), sample.distinct


def _as_actor(sample: FieldValues) -> tuple[int, ...] | None:
    """Actors are many, but come back."""
    repeats = sample.distinct < len(sample.values)
    if not sample.hint("actor") and (not repeats or _is_measure(sample)):
        return None
    # A field with one value says nothing, but only one that is named for the role displaces it.
    named = sample.hint("actor")
    keyed = sample.name == "$key"
    return bool(named) and sample.distinct > 1, named, repeats, keyed, sample.distinct


def _as_type(sample: FieldValues) -> tuple[int, ...] | None:
    """Types are few, and more likely words than numbers."""
    if sample.label.casefold() == "type" and sample.distinct > 1:
        return (1000,)
    named = (
        sample.hint("type") if sample.distinct <= max(_MOST_TYPES, len(sample.values) / 5) else 0
    )
    is_id = sample.label.casefold().endswith("id") and sample.distinct == len(sample.values)
    few = 1 < sample.distinct <= min(_MOST_TYPES, len(sample.values) / 2)
    if is_id or _is_measure(sample) or sample.hint("target") or sample.hint("count"):
        return None
    if not named and not (few and not "".join(sample.values).isdecimal()):
        return None
    return sample.distinct > 1, named, -sample.distinct


def _is_measure(sample: FieldValues) -> bool:
    fractions = sum(bool(re.fullmatch(r"-?\d+[.,]\d+", value)) for value in sample.values)
    return fractions > len(sample.values) / 4
