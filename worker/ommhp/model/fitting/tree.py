"""Divides a continuum of actors by a tree of splits on their habits.

Most populations have no gaps, and EM would cut them differently each time. A split has no random
start: it is made at the mean, along the direction in which the earlier half of an actor's history
best foretells the later half. This is principal direction divisive partitioning (Boley, 1998) on
the covariance between the halves. An actor is a point: the square roots of its shares.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from ommhp.arrays import Floats, Ints, Mask, Singles
from ommhp.arrays.kernels import kernel
from ommhp.arrays.simd.functions import products
from ommhp.model.fitting import agreement, thresholds
from ommhp.model.fitting.habits import SHRINKAGE, HabitBins, Habits
from ommhp.model.fitting.selection import grow

NOISE = 0.5
"""The standard error of the square root of a share, times the root of the number of events."""
HALVINGS = 8
"""How many times the actors are halved to measure how reproducible a tree is."""


class Tree(Struct, frozen=True, eq=False):
    """The first clusters are the groups. Each split takes one more out of an earlier cluster."""

    bins: HabitBins
    groups: int
    mean: Floats
    """The mean shares, toward which each actor's are shrunk."""
    parents: Ints
    """The cluster that each split divides."""
    directions: Floats
    offsets: Floats
    """An actor goes to the new cluster if its point, times the direction, exceeds the offset."""

    @classmethod
    def unsplit(cls, bins: HabitBins, groups: int) -> Self:
        none = np.zeros(0, np.int64), np.zeros((0, bins.width)), np.zeros(0)
        return cls(bins, groups, np.ones(bins.width), *none)

    def __len__(self) -> int:
        return self.groups + len(self.parents)

    @property
    def group_of(self) -> Ints:
        """The group that each cluster is a part of."""
        groups = list(range(self.groups))
        for parent in self.parents.tolist():
            groups.append(groups[parent])
        return np.array(groups)

    @property
    def split(self) -> Mask:
        """The clusters that are less than a whole group."""
        return np.asarray(np.bincount(self.group_of)[self.group_of] > 1)

    def same_splits(self, other: "Tree") -> bool:
        return self.groups == other.groups and np.array_equal(self.offsets, other.offsets)

    def without(self, group: int) -> "Tree":
        """Remove a group that is not split."""
        return replace(self, groups=self.groups - 1, parents=self.parents - (self.parents > group))

    def divide(self, beliefs: Singles, habits: Singles) -> None:
        """Share each actor's belief in a group among that group's clusters, in place."""
        if len(self.parents):
            splits = self.parents, self.directions, self.offsets
            _divide(beliefs, habits, self.bins.first_gap, SHRINKAGE * self.mean, *splits)

    def beliefs(self, in_groups: Singles, habits: Singles) -> Singles:
        """Return `[actor, cluster]` from the beliefs `[actor, group]`."""
        beliefs = np.pad(in_groups, ((0, 0), (0, len(self.parents))))
        self.divide(beliefs, np.ascontiguousarray(habits))
        return beliefs

    def labels(self, groups: Ints, habits: Singles) -> Ints:
        """Return the likeliest cluster of each actor, given its group."""
        in_groups = np.eye(self.groups, dtype=np.float32)[groups]
        return np.asarray(self.beliefs(in_groups, habits).argmax(axis=1))


class _Split(NamedTuple):
    holds: bool
    eigenvalue: float
    """How much of the variance along the direction persists, summed over the actors."""
    direction: Floats
    offset: float


class TreeSearch(Struct, eq=False):
    """The hooks of model selection for a tree. What is held out is the actors' later halves."""

    whole: Floats
    halves: Singles
    """Each actor's earlier point, and its later one beside that."""
    scatter: float
    """The later points' squared distances from their mean, summed."""
    labels: Ints
    fewest: int
    most: int
    _best: dict[int, _Split] = field(default_factory=dict)

    def candidates(self, fit: Tree) -> list[Tree]:
        """Propose the split with the greatest eigenvalue, among those that hold if any do."""
        if len(fit) >= self.most:
            return []
        self._best |= {c: self._split(c) for c in range(len(fit)) if c not in self._best}
        parent = max(range(len(fit)), key=lambda cluster: self._best[cluster][:2])
        _, value, direction, offset = self._best[parent]
        parents, offsets = np.append(fit.parents, parent), np.append(fit.offsets, offset)
        directions = np.vstack([fit.directions, direction])
        return [replace(fit, parents=parents, directions=directions, offsets=offsets)] * (value > 0)

    def improves(self, candidate: Tree, fit: Tree) -> bool:
        return self._best[int(candidate.parents[-1])].holds

    def accept(self, candidate: Tree) -> Tree:
        parent = int(candidate.parents[-1])
        _, _, direction, offset = self._best.pop(parent)
        above = np.einsum("ah,h->a", self.whole, direction) > offset
        self.labels[(self.labels == parent) & above] = len(candidate) - 1
        return candidate

    def _split(self, cluster: int) -> _Split:
        members = np.flatnonzero(self.labels == cluster)
        count, width = len(members), self.whole.shape[1]
        if count < 2:
            return _Split(False, 0.0, np.zeros(width), 0.0)
        centred, centre = _centred(self.halves, self.whole, members)
        moments, earlier, later = products(centred, centred), slice(width), slice(width, None)
        values, vectors = np.linalg.eigh(moments[earlier, later] + moments[later, earlier])
        direction = vectors[:, -1] * np.sign(vectors[np.abs(vectors[:, -1]).argmax(), -1])
        above, shift = _side(centred, direction)
        sides = above * (count - above)
        between = shift * count / sides if sides else 0
        before, after = (direction @ moments[own, own] @ direction for own in (earlier, later))
        correlation = values[-1] / 2 / math.sqrt(max(before * after, 0) + 1e-18)
        by_chance = math.sqrt(2 * _dimensions(moments[later, later]))  # a random matrix's edge
        sure = correlation * math.sqrt(count) > by_chance + thresholds.BEYOND_CHANCE
        worthwhile = between > thresholds.WORTHWHILE_VARIANCE * (self.scatter + 1e-9)
        holds = sure and worthwhile and count >= thresholds.FEWEST_ACTORS
        value = float(values[-1]) * (sides > 0)
        return _Split(bool(holds), value, direction, float(centre @ direction))


def _dimensions(covariance: Floats) -> float:
    """Return the effective number of directions in which some points vary."""
    return float(covariance.trace() ** 2 / (np.square(covariance).sum() + 1e-18))


def grow_tree(habits: Habits, groups: Ints, count: int, fewest: int, most: int) -> Tree:
    """Grow a tree on actors with known habits, who are in these `groups`, of `count` in all."""
    bins, tree = habits.bins, Tree.unsplit(habits.bins, count)
    if not len(habits):
        return tree
    mean = bins.shares(habits.whole, 1e-6).mean(axis=0)
    parts = habits.whole, habits.earlier, habits.later
    whole, earlier, later = (np.sqrt(bins.shares(part, mean)) for part in parts)
    halves, scatter = np.hstack([earlier, later], dtype=np.float32), later.var(axis=0).sum()
    search = TreeSearch(whole, halves, len(later) * scatter, groups.copy(), fewest, most)
    return grow(search, replace(tree, mean=mean))


def cross_validate(tree: Tree, habits: Habits, groups: Ints) -> tuple[Floats, float]:
    """Grow trees of this size on random halves of the actors, and compare them.

    Returns each cluster's stability, and the adjusted Rand index between two halves. A cluster is
    no more stable than its counterpart in one half, nor than it is like that counterpart.
    """
    size, random, ours = len(tree), np.random.default_rng(0), tree.labels(groups, habits.whole)
    stability, index = np.zeros(size), 0.0
    for _ in range(HALVINGS):
        half = random.permutation(len(habits)) % 2 == 0
        trees = (grow_tree(habits[h], groups[h], tree.groups, size, size) for h in (half, ~half))
        one, other = (own.labels(groups, habits.whole) for own in trees)
        between = agreement.contingency(one, other, size, size)
        likeness = agreement.jaccard(agreement.contingency(ours, one, size, size))
        theirs = agreement.stability(between)[likeness.argmax(axis=1)]
        stability += np.minimum(theirs, likeness.max(axis=1))
        index += agreement.adjusted_rand_index(between) or 0.0
    return stability / HALVINGS, index / HALVINGS


@kernel
def _centred(halves: Singles, whole: Floats, members: Ints) -> tuple[Singles, Floats]:
    """The `members`' rows of `halves` less their mean, and the mean of their rows of `whole`."""
    mean, centre = np.zeros(halves.shape[1]), np.zeros(whole.shape[1])
    for member in members:
        for column in range(len(mean)):
            mean[column] += halves[member, column]
        for column in range(len(centre)):
            centre[column] += whole[member, column] / len(members)
    centred = np.empty((len(members), len(mean)), np.float32)
    for place, member in enumerate(members):
        for column in range(len(mean)):
            centred[place, column] = halves[member, column] - mean[column] / len(members)
    return centred, centre


@kernel
def _side(centred: Singles, direction: Floats) -> tuple[int, float]:
    """Count the earlier points that lie along `direction`, and square their later ones' sum."""
    width, count, square = len(direction), 0, 0.0
    total = np.zeros(width)
    for actor in range(len(centred)):
        distance = 0.0
        for column in range(width):
            distance += centred[actor, column] * direction[column]
        count += distance > 0
        for column in range(width):
            total[column] += centred[actor, width + column] * (distance > 0)
    for column in range(width):
        square += total[column] ** 2
    return count, square


@kernel
def _divide(
    beliefs: Singles, habits: Singles, first_gap: int, imagined: Floats, parents: Ints,
    directions: Floats, offsets: Floats,
) -> None:  # fmt: skip
    """An actor's chance of each side follows from its distance to the border, in standard errors.

    One whose habits were never counted keeps its beliefs.
    """
    groups, point = beliefs.shape[1] - len(parents), np.empty(len(imagined))
    for actor in range(len(beliefs)):
        events = gaps = 0.0
        for column in range(len(point)):
            events += habits[actor, column] * (column < first_gap)
            gaps += habits[actor, column] * (column >= first_gap)
        if events == 0:
            continue
        for column in range(len(point)):
            total = (events if column < first_gap else gaps) + SHRINKAGE
            point[column] = math.sqrt((habits[actor, column] + imagined[column]) / total)
        for split in range(len(parents) - 1, -1, -1):
            beliefs[actor, parents[split]] += beliefs[actor, groups + split]
        steepness = 1.7 * math.sqrt(events + SHRINKAGE) / NOISE  # a logistic like the normal
        for split in range(len(parents)):
            distance = -offsets[split]
            for column in range(len(point)):
                distance += point[column] * directions[split, column]
            odds = math.exp(min(max(steepness * distance, -20.0), 20.0))
            below = beliefs[actor, parents[split]] / (1 + odds)
            beliefs[actor, parents[split]], beliefs[actor, groups + split] = below, below * odds
