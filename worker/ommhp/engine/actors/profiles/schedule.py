"""Decides when a profile is recomputed, and whether it has changed enough to publish."""

import math

import numpy as np

from ommhp.arrays import Bytes, Ints
from ommhp.arrays.kernels import inline, kernel
from ommhp.config.profiles import ProfilesConfig
from ommhp.engine.actors.profiles.publishing import Profiles
from ommhp.engine.actors.profiles.table import ProfileRows, Stamps
from ommhp.instants import NO_TIME, SECOND, microseconds

OUTDATED = 1
"""Stored as an actor's `reviewed` time when its profile must be published again."""
_STAMPS = 2**32 - 2
"""Any other time is stored as 2 more than a count of `_unit`s, modulo this."""
RENEWAL = 3 / 4
"""The share of the horizon after which a profile is published again, so that it never expires."""

_STAGE, _CLUSTER, _VALUE, _FIGURES = range(4)
"""The columns of `ProfileRows.published`."""
_STALE = 128
"""This is added to the stage while the profile may have changed."""
_TYPE_GROUPS = 4
"""The chances are remembered as their sums over this many groups of types."""
_STEPS = np.array([255, 24, 20, *[60] * _TYPE_GROUPS])
_SCALES = np.array([1, 4, 20, *[2] * _TYPE_GROUPS])
"""For `active`, `log(1 + expected)`, `surprise` and the chances: how finely each is remembered,
and how many times `min_change` it must move."""
_VALUE_STEPS, _VALUE_SCALE = 15, 4
"""The same for the value, whose logarithm is remembered modulo a byte."""
_LEAD = 0.1
"""How much likelier than the published cluster another must be, so that a tie does not flap."""


def mark_stale(table: ProfileRows, rows: Ints | slice) -> None:
    """Have these profiles recomputed at the first tick that `min_interval` allows."""
    table.published[rows, _STAGE] |= _STALE


def changed_stage(table: ProfileRows, rows: Ints, stages: Bytes) -> Ints:
    """Those of `rows` that have no profile yet, or one with another stage."""
    said = table.published[rows, _STAGE] % _STALE
    return rows.compress((stages != said) | (table.reviewed[rows] == 0))


def due(
    table: ProfileRows, stages: Bytes, seen: Ints, scanned: int, now: int, settings: ProfilesConfig
) -> Ints:
    """The rows whose profiles to recompute at a tick. The last was at `scanned`."""
    horizon, interval = settings.horizon or 0, settings.interval
    spans = interval, max(RENEWAL * horizon, interval), max(horizon / 16, interval, 1e-6)
    times = scanned, now, _unit(horizon), *map(microseconds, spans)
    return _due(table.published, table.reviewed, stages, seen, *times)


def oldest_first(table: ProfileRows, rows: Ints, now: int, horizon: float) -> Ints:
    """`rows`, from the one whose profile was published longest ago."""
    return rows[np.argsort(-_ages(table.reviewed[rows], now, _unit(horizon)), kind="stable")]


def review(
    table: ProfileRows, rows: Ints, now: Profiles, settings: ProfilesConfig, end: int, unit: float
) -> Profiles:
    """Select the profiles that have changed enough to publish, and record them in `table`.

    `unit` is the typical size of an amount.
    """
    then = table.published[rows]
    groups = [now.chance[:, group::_TYPE_GROUPS].sum(axis=1) for group in range(_TYPE_GROUPS)]
    figures = [now.active, np.log1p(now.expected.sum(axis=1)), now.surprise, *groups]
    steps = (np.column_stack(figures) * _STEPS).round().clip(0, 255)
    moved = np.abs(steps - then[:, _FIGURES:]) >= settings.min_change * _SCALES * _STEPS
    value = np.zeros(len(rows)) if now.value is None else np.arcsinh(now.value / unit)
    value = (value * _VALUE_STEPS).round() % 256
    turned = np.abs((value - then[:, _VALUE] + 128) % 256 - 128)
    named = np.array(now.shard.model.ids) % 256 == then[:, _CLUSTER, None]
    left = now.beliefs.max(axis=1) > np.where(named, now.beliefs + _LEAD, 0).max(axis=1)
    step = _unit(now.horizon)
    expiring = _ages(table.reviewed[rows], end, step) >= microseconds(RENEWAL * now.horizon)
    changed = moved.any(axis=1) | (turned >= settings.min_change * _VALUE_SCALE * _VALUE_STEPS)
    changed |= left | expiring | (now.stage != then[:, _STAGE] % _STALE)
    said = np.column_stack([now.stage, now.clusters % 256, value, steps])
    table.published[rows, _STAGE] = then[:, _STAGE] % _STALE
    table.published[rows[changed]] = said[changed]
    table.reviewed[rows[changed]] = 2 + end // step % _STAMPS
    return now.only(changed)


def _unit(horizon: float) -> int:
    """How finely times are stored, in microseconds: a second, or less under a short horizon."""
    return min(int(10 ** max(len(str(microseconds(horizon))) - 4, 0)), SECOND)


@kernel
def _ages(reviewed: Stamps, now: int, unit: int) -> Ints:
    ages, present = np.empty(len(reviewed), np.int64), now // unit % _STAMPS
    for row, stamp in enumerate(reviewed):
        ages[row] = _age(stamp, present, unit)
    return ages


@inline
def _age(stamp: int, present: int, unit: int) -> int:
    """The microseconds since a profile was published. One that is missing is older than any."""
    if stamp <= OUTDATED:
        return -NO_TIME
    units = present + 2 - stamp
    if abs(units) > _STAMPS // 2:
        units += _STAMPS if units < 0 else -_STAMPS
    return units * unit


@kernel
def _due(
    published: Bytes, reviewed: Stamps, stages: Bytes, seen: Ints, scanned: int, now: int,
    unit: int, interval: int, renewal: int, longest: int,
) -> Ints:  # fmt: skip
    """A silent actor's forecast changes ever more slowly, so it goes stale ever more seldom."""
    chosen, count, present = np.empty(len(stages), np.int64), 0, now // unit % _STAMPS
    for row in range(len(stages)):
        if published[row, _STAGE] < _STALE:
            looks = _looks(now - seen[row], longest)
            published[row, _STAGE] += _STALE * (looks != _looks(scanned - seen[row], longest))
        wait = interval if published[row, _STAGE] >= _STALE else renewal
        chosen[count] = row
        urgent = reviewed[row] == 0 or stages[row] != published[row, _STAGE] % _STALE
        count += urgent or _age(reviewed[row], present, unit) >= wait
    return chosen[:count]


@inline
def _looks(silence: int, longest: int) -> int:
    """A count that grows each time that a silence grows by a half, or by `longest`."""
    if silence >= 2 * longest:
        return 1000 + silence // longest
    return int(math.log(max(silence, 1)) / math.log(1.5))
