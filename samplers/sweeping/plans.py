"""From the tries that each set should have in one conditional, to a table that the compiled sweeps can follow."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from samplers.runtime.trees import AnyArray
from samplers.sweeping.conditionals import ALL_BLOCKS, HELD, Conditional, Cost
from samplers.sweeping.sets import Group, Members

OVERHEAD = 3e6  # operations of a factorization that take a CPU as long as proposing a try and deciding it


class Plan(NamedTuple):
    """The tries of each set in one conditional."""

    entries: Int[AnyArray, " sets"]  # with which of the conditional's caches it is tried, from 0; or -1 for none
    deciders: Int[AnyArray, " sets"]
    tries: Float[AnyArray, " sets"]  # of all the sets that have its cache and its decider, on average
    arcs: Float[AnyArray, "sets 2"]  # its part of a unit circle that those sets share


class Tries(NamedTuple):
    """How many one set has in a transition."""

    least: float
    extra: float
    enough: float  # more would gain nothing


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

    def cost_of_try(self, members: Members) -> float:
        """Where blocks can be skipped, each pays for its own work and for its share of the overhead."""
        block = self._block_of(members)
        sharing = 1 if block == ALL_BLOCKS else np.size(self.cost.to_try)
        return _of_block(self.cost.to_try, block) + OVERHEAD / sharing

    def cost_of_cache(self, members: Members) -> float:
        """What one more set adds by needing a cache of its own. Without a room, all sets share one."""
        return 0.0 if self.room is None else _of_block(self.cost.to_condition, self._block_of(members))

    def cost_of_plan(self, plan: Plan, table: Sequence[Members]) -> float:
        total = _of_block(self.cost.to_condition, ALL_BLOCKS) if self.room is None else 0.0
        for entry in range(plan.entries.max() + 1):
            by_block = {self._block_of(table[row]): row for row in np.flatnonzero(plan.entries == entry).tolist()}
            steps = float(max(plan.tries[row] for row in by_block.values()))
            total += steps * OVERHEAD + sum(self.cost_of_cache(table[row]) for row in by_block.values())
            if self._skips_blocks:
                total += sum(float(plan.tries[row]) * _of_block(self.cost.to_try, b) for b, row in by_block.items())
            else:
                total += steps * _of_block(self.cost.to_try, ALL_BLOCKS)
        return total

    def plan(self, table: Sequence[Members], tries: Mapping[Members, Tries]) -> Plan:
        """The plan for those sets of the table that have any tries."""
        count = len(table)
        least, extra, enough = np.transpose([tries.get(members, Tries(0, 0, 0)) for members in table])
        wanted = least + extra
        plan = Plan(np.full(count, -1), np.zeros(count, int), np.zeros(count), np.zeros((count, 2)))

        sharing: dict[tuple[int, int], list[int]] = defaultdict(list)  # the sets of each cache and decider
        for row, entry in self._entries(table, np.flatnonzero(wanted).tolist()).items():
            decider = int(self.deciders[table[row][0]])
            plan.entries[row], plan.deciders[row] = entry, decider
            sharing[entry, decider].append(row)
        for rows in sharing.values():
            ends = np.append(np.cumsum(wanted[rows][:-1]) / wanted[rows].sum(), 1)
            plan.arcs[rows] = np.column_stack([np.append(0, ends[:-1]), ends])
            plan.tries[rows] = wanted[rows].sum()

        if sharing and not self._skips_blocks:  # a try that one decider has paid for is then free to all the others
            most_needed, most_useful = (max(each[rows].sum() for rows in sharing.values()) for each in (least, enough))
            plan.tries[wanted > 0] = min(most_needed + extra.sum(), most_useful)
        return plan

    @property
    def _skips_blocks(self) -> bool:
        return np.ndim(self.cost.to_try) > 0

    def _block_of(self, members: Members) -> int:
        return self.groups[members[0]].block

    def _fits(self, members: Members) -> bool:
        return self.room is None or self.sizes[list(members)].sum() <= self.room[self._block_of(members)]

    def _entries(self, table: Sequence[Members], rows: Sequence[int]) -> dict[int, int]:
        """The cache of each of these sets: the first of its block that has room, with the largest sets taken first."""
        caches: dict[int, list[set[int]]] = defaultdict(list)  # by block, the groups that each serves
        found = {}
        for row in sorted(rows, key=lambda row: -self.sizes[list(table[row])].sum()):
            members, own = set(table[row]), caches[self._block_of(table[row])]
            with_room = [entry for entry, served in enumerate(own) if self._fits(tuple(served | members))]
            found[row] = with_room[0] if with_room else len(own)
            if not with_room:
                own.append(set())
            own[found[row]] |= members
        return found


def _of_block(cost: Float[np.ndarray, " blocks"] | float, block: int) -> float:
    return float(np.sum(cost) if np.ndim(cost) == 0 or block == ALL_BLOCKS else np.asarray(cost)[block])
