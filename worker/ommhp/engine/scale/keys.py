"""Checks, on a sample of actors, that each one's events all come from one partition number.

It goes by where events turn up, so it holds for any key format and any partitioner.
"""

import logging

import numpy as np
from msgspec import Struct, field

from ommhp.errors import UsageError
from ommhp.model.arrays import Hashes, Indices, Mask

log = logging.getLogger(__name__)

SAMPLE = 4096
MEMORY = 1_000_000
"""After this many sightings the sample starts afresh, since actors come and go."""
TOLERATED_ACTORS, TOLERATED_SHARE = 2, 0.01
"""A few records sent by hand are worth a warning, and not a stop."""


class KeyCheck(Struct, eq=False):
    keys: Hashes = field(default_factory=lambda: np.empty(0, np.uint64))
    """The lowest hashes of actors' ids, sorted."""
    homes: Indices = field(default_factory=lambda: np.empty(0, np.int32))
    strayed: Mask = field(default_factory=lambda: np.empty(0, bool))
    sightings: int = 0

    def observe(self, keys: Hashes, partitions: Indices) -> None:
        if self.sightings > MEMORY:
            self.keys, self.homes, self.strayed = self.keys[:0], self.homes[:0], self.strayed[:0]
            self.sightings = 0
        if len(self.keys) == SAMPLE:
            keys, partitions = keys[keys <= self.keys[-1]], partitions[keys <= self.keys[-1]]
        self.sightings += len(keys)
        rows = self.keys.searchsorted(keys)
        if (rows == len(self.keys)).any() or (self.keys[rows] != keys).any():
            self._enrol(keys, partitions)
            keys, partitions = keys[keys <= self.keys[-1]], partitions[keys <= self.keys[-1]]
            rows = self.keys.searchsorted(keys)
        astray = (self.homes[rows] != partitions) & ~self.strayed[rows]
        if astray.any():
            self.strayed[rows[astray]] = True
            self._judge(int(self.homes[rows[astray][0]]), int(partitions[astray][0]))

    def _enrol(self, keys: Hashes, partitions: Indices) -> None:
        joined, first = np.unique(np.concatenate([self.keys, keys]), return_index=True)
        self.keys, first = joined[:SAMPLE], first[:SAMPLE]
        self.homes = np.concatenate([self.homes, partitions])[first]
        self.strayed = np.concatenate([self.strayed, np.zeros(len(keys), bool)])[first]

    def _judge(self, home: int, other: int) -> None:
        strays = int(self.strayed.sum())
        finding = (
            f"{strays:,} of {len(self.keys):,} sampled actors have events in more than one "
            f"partition (such as {home} and {other})"
        )
        if strays > max(TOLERATED_ACTORS, TOLERATED_SHARE * len(self.keys)):
            raise UsageError(
                f"scale_out needs input that is keyed by actor, but {finding}. Give every record "
                "its actor as the key, use one partitioner for all producers and topics, and skip "
                "the older records with `ommhp reset --from`. With scale_out: false any key serves."
            )
        log.warning("%s, and so count as several actors: key every record by its actor", finding)
