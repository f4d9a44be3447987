"""Buy tries in one conditional at a given price, and lay them out in a table that the compiled sweeps can follow."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from samplers.runtime.trees import AnyArray
from samplers.sweeping.conditionals import ALL_BLOCKS, HELD, Conditional, Cost
from samplers.sweeping.sets import Group, Members

OVERHEAD = 5e6  # operations of a factorization that take a CPU as long as proposing a try and deciding it
# The extra tries that a set can have in a transition, on average. One that needs more is held back by something else.
AMOUNTS = np.array([0, 0.25, 0.5, 1, 2, 3, 4, 6, 8, 11, 16, 24])

BySet = Float[np.ndarray, " sets"]


class Plan(NamedTuple):
    """The tries of each set in one conditional."""

    entries: Int[AnyArray, " sets"]  # with which of the conditional's caches it is tried, from 0; or -1 for none
    deciders: Int[AnyArray, " sets"]
    tries: Float[AnyArray, " sets"]  # of all the sets that have its cache and its decider, on average
    arcs: Float[AnyArray, "sets 2"]  # its part of a unit circle that those sets share


class Demand(NamedTuple):
    """What the sets of a table ask of one venue."""

    table: Sequence[Members]
    least: BySet  # the tries that each must have
    gains: Float[np.ndarray, "sets amounts"]  # the fall in the scheduler's loss, for each of AMOUNTS more

    def gains_of(self, extra: BySet) -> BySet:
        below = np.clip(np.searchsorted(AMOUNTS, extra) - 1, 0, len(AMOUNTS) - 2)
        low, high = (self.gains[np.arange(len(extra)), place] for place in (below, below + 1))
        return low + (high - low) * np.minimum((extra - AMOUNTS[below]) / np.diff(AMOUNTS)[below], 1)

    def wanted(self, prices: BySet) -> BySet:
        """The extra tries that gain most over their price."""
        return AMOUNTS[np.argmax(self.gains - prices[:, None] * AMOUNTS, axis=1)]


class Purchase(NamedTuple):
    plan: Plan
    cost: float
    gain: float


class Venue(NamedTuple):
    """A place to try sets: a conditional, or the full price. Its arrays run over the slow groups and the own ones."""

    groups: Sequence[Group]
    deciders: Int[np.ndarray, " groups"]
    sizes: Int[np.ndarray, " groups"]
    room: Int[np.ndarray, " blocks"] | None
    cost: Cost
    is_auxiliary: bool

    @classmethod
    def at_full_price(cls, groups: Sequence[Group], cost: float) -> "Venue":
        blocks = np.array([group.block for group in groups])
        deciders = np.where(blocks == ALL_BLOCKS, HELD, blocks)
        return cls(groups, deciders, np.zeros(len(groups), int), None, Cost(0.0, cost), False)

    @classmethod
    def of(cls, conditional: Conditional, groups: Sequence[Group], slow_size: int) -> "Venue":
        """`slow_size` is the place in the vector at which the own coordinates begin."""
        slow_count = len(conditional.deciders)
        deciders, sizes = np.full(len(groups), HELD), np.zeros(len(groups), int)
        deciders[:slow_count] = conditional.deciders
        if conditional.sizes is not None:
            sizes[:slow_count] = conditional.sizes
        for number, group in enumerate(groups[slow_count:], slow_count):
            if conditional.own is not None and np.ravel(conditional.own)[group.places - slow_size].all():
                deciders[number] = group.block
        return cls(groups, deciders, sizes, conditional.room, Cost(*conditional.cost), conditional.is_auxiliary)

    def takes(self, members: Members) -> bool:
        """Whether one term decides all these groups here, and one cache can serve them."""
        deciders = set(self.deciders[list(members)].tolist())
        return len(deciders) == 1 and HELD not in deciders and self._fits(members)

    def cost_of_set(self, members: Members, tries: float) -> float:
        """What so many tries of one set would cost, with a cache of their own if caches have a room."""
        block = self._block_of(members)
        of_cache = 0.0 if self.room is None else _of_block(self.cost.to_condition, block)
        return of_cache + tries * self._cost_of_try(block)

    def purchase(self, demand: Demand, price: float) -> Purchase:
        """The least tries, and all others that gain more than `price` for each operation that they cost."""
        deciders = np.array([self.deciders[members[0]] if members else HELD for members in demand.table])
        blocks = np.array([self._block_of(members) if members else 0 for members in demand.table])
        if self._skips_blocks:
            costs = np.array([self._cost_of_try(block) for block in blocks])
            extra = demand.wanted(price * costs)
        else:
            costs, extra = np.zeros(len(blocks)), self._side_by_side(demand, deciders, price)
        entries = self._entries(demand, extra, demand.gains_of(extra) - price * costs * extra, price)
        tries = np.where(entries >= 0, demand.least + extra, 0)
        plan = _plan(entries, deciders, tries)
        return Purchase(plan, self._cost_of_plan(plan, blocks), demand.gains_of(extra)[entries >= 0].sum())

    @property
    def _skips_blocks(self) -> bool:
        return np.ndim(self.cost.to_try) > 0

    def _block_of(self, members: Members) -> int:
        return self.groups[members[0]].block

    def _fits(self, members: Members) -> bool:
        return self.room is None or self.sizes[list(members)].sum() <= self.room[self._block_of(members)]

    def _cost_of_try(self, block: int) -> float:
        """Where blocks can be skipped, each pays for its own work and for its share of the overhead."""
        sharing = 1 if block == ALL_BLOCKS else np.size(self.cost.to_try)
        return _of_block(self.cost.to_try, block) + OVERHEAD / sharing

    def _side_by_side(self, demand: Demand, deciders: Int[np.ndarray, " sets"], price: float) -> BySet:
        """The extra tries where every step tries one set of each decider, at one cost for them all.

        A decider shares out its steps as its sets would buy them, if each paid an equal part of a step.
        """
        distinct, owners = np.unique(deciders, return_inverse=True)
        of_step = price * self._cost_of_try(ALL_BLOCKS)
        # Those that would buy none can still use steps that others have paid for.
        fallback = 1e-3 * demand.gains[:, -1] / max(demand.gains.max(), 1e-300)
        weights = demand.wanted(np.full(len(owners), of_step / max(np.sum(distinct != HELD), 1))) + fallback
        shares = weights / np.maximum(np.bincount(owners, weights), 1e-300)[owners]
        least = np.bincount(owners, demand.least)
        options = [shares * (least.max() + more - least[owners]) for more in AMOUNTS]
        return options[np.argmax([demand.gains_of(extra).sum() for extra in options] - of_step * AMOUNTS)]

    def _entries(self, demand: Demand, extra: BySet, profits: BySet, price: float) -> Int[np.ndarray, " sets"]:
        """The cache of each set that has tries: the first of its block that has room for it.

        The sets that must be tried come first, from the largest down, and then the others by their profit. A cache
        that serves only such others is dropped, with all later ones, unless their profits pay for it.
        """
        table, is_needed = demand.table, demand.least > 0
        if self.room is None:
            return np.where(is_needed | (extra > 0), 0, -1)
        needed = sorted(np.flatnonzero(is_needed).tolist(), key=lambda row: -self.sizes[list(table[row])].sum())
        optional = sorted(np.flatnonzero(~is_needed & (extra > 0)).tolist(), key=lambda row: -profits[row])
        entries = np.full(len(table), -1)
        caches: dict[int, list[set[int]]] = defaultdict(list)  # by block, the groups that each serves
        buyers: dict[int, list[int]] = defaultdict(list)  # the sets that pay for a cache together
        for row in needed + optional:
            members, block = set(table[row]), self._block_of(table[row])
            own = caches[block]
            entries[row] = next((i for i, served in enumerate(own) if self._fits(tuple(served | members))), len(own))
            if entries[row] == len(own):
                own.append(set())
            own[entries[row]] |= members
            buyers[block if np.ndim(self.cost.to_condition) else ALL_BLOCKS].append(row)

        for block, rows in buyers.items():
            pays = np.bincount(entries[rows], profits[rows]) > price * _of_block(self.cost.to_condition, block)
            is_kept = np.logical_and.accumulate(pays | (np.bincount(entries[rows], is_needed[rows]) > 0))
            entries[rows] = np.where(is_kept[entries[rows]], entries[rows], -1)
        return entries

    def _cost_of_plan(self, plan: Plan, blocks: Int[np.ndarray, " sets"]) -> float:
        total = float(np.sum(self.cost.to_condition)) if self.room is None else 0.0
        for entry in range(plan.entries.max() + 1):
            rows = np.flatnonzero(plan.entries == entry)
            by_block = dict(zip(blocks[rows].tolist(), plan.tries[rows].tolist(), strict=True))
            steps = 1 + max(by_block.values())  # the first finds the terms at the present point
            if self.room is not None:
                payers = by_block if np.ndim(self.cost.to_condition) else [ALL_BLOCKS]
                total += sum(_of_block(self.cost.to_condition, block) for block in payers)
            if self._skips_blocks:
                total += sum((1 + tries) * _of_block(self.cost.to_try, block) for block, tries in by_block.items())
                total += steps * OVERHEAD
            else:
                total += (steps - 1) * self._cost_of_try(ALL_BLOCKS)
        return total


def _plan(entries: Int[np.ndarray, " sets"], deciders: Int[np.ndarray, " sets"], tries: BySet) -> Plan:
    plan = Plan(entries, np.where(entries >= 0, deciders, 0), np.zeros(len(tries)), np.zeros((len(tries), 2)))
    sharing: dict[tuple[int, int], list[int]] = defaultdict(list)  # the sets of each cache and decider
    for row in np.flatnonzero(entries >= 0).tolist():
        sharing[entries[row], deciders[row]].append(row)
    for rows in sharing.values():
        ends = np.append(np.cumsum(tries[rows][:-1]) / tries[rows].sum(), 1)
        plan.arcs[rows] = np.column_stack([np.append(0, ends[:-1]), ends])
        plan.tries[rows] = tries[rows].sum()
    return plan


def _of_block(cost: Float[np.ndarray, " blocks"] | float, block: int) -> float:
    return float(np.sum(cost) if np.ndim(cost) == 0 or block == ALL_BLOCKS else np.asarray(cost)[block])
