"""Decide which sets of coordinates are tried in which conditional, and how often. This is on the host.

Each slow group gets a few tries alone, in the cheapest conditional that moves it. Those, with `settle` and one sweep,
are the fixed cost C of a transition. The rest is spent where the draws mix slowly. Suppose that a group's correlation
time t exceeds 1 by an amount that falls as the inverse of what is spent on it. The cost of a transition times the sum
of t^POWER, to the power 1 / POWER, is then least if each group gets

    C t^(POWER - 1) (t - 1) / (the sum of t^(POWER - 1) over all groups).

A group shares that out among its ways to move: alone; with the groups that it is correlated with, in the cheapest
conditional that moves them all; and without auxiliary variables, if those may be pinning it down. The way of a block's
own coordinates, and of the shared ones, is one more sweep.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from samplers.runtime.trees import AnyArray
from samplers.sweeping.conditionals import ALL_BLOCKS, HELD, Conditional, Cost
from samplers.sweeping.sets import Members, Sets, correlated_groups, fitted_sets, groups_of, longest_times
from samplers.sweeping.target import BlockedTarget, BlockState

POWER = 3  # a run ends with its slowest coordinate. A higher power would follow the noise of one estimate.
LEAST_TIME = 1.5  # below this, the few hundred draws of warm-up cannot tell a correlation time from 1
SHARED_WEIGHT = 2.5  # on the times of the shared coordinates, which are what a run is for, and need more draws
MOST_EXTRA = 2.0  # times the fixed cost. This bounds the loss where more tries do not help.
# Tries for each coordinate of a set. The first leaves a quarter of the sets unmoved if half of the tries are accepted.
# The second leaves under a tenth even if only a fifth are, so that more would gain nothing.
LEAST_TRIES, ENOUGH_TRIES = 2, 12
MOST_SWEEPS = 12  # by then the own coordinates have forgotten their start, and wait for the slow ones
OVERHEAD = 3e6  # operations that take as long as proposing a try and deciding it
FULL_PRICE = 0  # the number of the plan for tries that call `settle`; the conditionals follow
SWEEPS, NOWHERE = -1, -2  # in place of a plan's number

Way = tuple[int, Members]  # the number of a plan, and a set to try there


class Plan(NamedTuple):
    """The tries of each set in one conditional."""

    entries: Int[AnyArray, " sets"]  # with which of the conditional's caches it is tried, from 0; or -1 for none
    deciders: Int[AnyArray, " sets"]
    tries: Float[AnyArray, " sets"]  # of all the sets that have its cache and its decider, on average
    arcs: Float[AnyArray, "sets 2"]  # its part of a unit circle that those sets share


class Schedule(NamedTuple):
    sets: Sets
    plans: tuple[Plan, ...]
    sweeps: Int[AnyArray, ""]  # in a transition
    centre: Float[AnyArray, "groups size"]  # the mean of the slow coordinates


class _Venue(NamedTuple):
    """A conditional, or the full price, in terms of the groups of `sets.groups_of`."""

    deciders: Int[np.ndarray, " groups"]
    sizes: Int[np.ndarray, " groups"]
    room: Int[np.ndarray, " blocks"] | None
    cost: Cost
    is_auxiliary: bool

    def fits(self, members: Sequence[int], block: int) -> bool:
        return self.room is None or self.sizes[list(members)].sum() <= self.room[block]

    def takes(self, members: Members, block: int) -> bool:
        deciders = set(self.deciders[list(members)].tolist())
        return len(deciders) == 1 and HELD not in deciders and self.fits(members, block)

    def cost_of_try(self, block: int) -> float:
        """Where blocks can be skipped, each pays for its own work and for its share of the overhead."""
        sharing = np.size(self.cost.to_try) if block != ALL_BLOCKS else 1
        return _of_block(self.cost.to_try, block) + OVERHEAD / sharing

    @property
    def skips_blocks(self) -> bool:
        return np.ndim(self.cost.to_try) > 0


def schedule_for(
    target: BlockedTarget,
    draws: BlockState,
    weights: Float[np.ndarray, " draws"],
    least_width: float,
    evaluations_in_sweep: int,
    *,
    is_mixing: bool,
) -> Schedule:
    """The schedule that suits warm-up's draws. Unless the chains are mixing by now, all groups count as quick."""
    assert target.slow is not None and draws.slow is not None
    scheduler = _Scheduler(target, evaluations_in_sweep)
    groups = scheduler.groups
    vectors = np.hstack([each.reshape(len(weights), -1) for each in (draws.slow, draws.own)])

    shared = _places_in_rows(target.shared_labels)
    times = np.full(len(groups) + len(shared), LEAST_TIME)
    partners = [[number] for number in range(len(groups))]
    if is_mixing:
        of_shared = longest_times(np.reshape(draws.shared, (len(weights), -1)), shared)
        of_groups = longest_times(vectors, [group.places for group in groups])
        times = np.maximum(times, np.append(of_groups, SHARED_WEIGHT * of_shared))
        partners = correlated_groups(groups, vectors)

    scheduler.spend(times, partners)
    members = scheduler.table()
    sets = fitted_sets(groups, members, vectors, weights, least_width)
    centre = np.average(draws.slow, axis=0, weights=weights)
    return Schedule(sets, scheduler.plans(members), np.asarray(math.ceil(scheduler.sweeps)), centre)


class _Scheduler:
    """It starts with the least tries, to which `spend` adds."""

    def __init__(self, target: BlockedTarget, evaluations_in_sweep: int) -> None:
        assert target.slow is not None
        slow = target.slow
        self.groups = groups_of(np.asarray(slow.labels), np.asarray(slow.blocks), np.asarray(target.own_labels))
        self._slow_count = len(slow.labels)
        self._has_sweeps = bool(target.own_size or len(target.shared_places))
        self._settle_cost, of_terms = map(float, slow.cost)
        self._sweep_cost = evaluations_in_sweep * (of_terms + OVERHEAD)

        blocks = np.array([group.block for group in self.groups])
        deciders = np.where(blocks == ALL_BLOCKS, HELD, blocks)
        full_price = _Venue(deciders, np.zeros(len(blocks), int), None, Cost(0.0, self._settle_cost + of_terms), False)
        self._venues = [full_price, *(self._venue_of(each, slow.labels.size) for each in slow.conditionals)]

        self.sweeps = 1.0
        self._tries: dict[Way, float] = defaultdict(float)
        self._extra: dict[Way, float] = defaultdict(float)
        for number, group in enumerate(self.groups[: self._slow_count]):
            if len(group.places):
                venue = self._cheapest((number,))
                self._tries[venue, (number,)] = 1 if venue == FULL_PRICE else LEAST_TRIES * len(group.places)

    def spend(self, times: Float[np.ndarray, " groups+shared_groups"], partners: Sequence[Sequence[int]]) -> None:
        """Give out the extra tries and sweeps."""
        shares = times ** (POWER - 1) * (times - 1) / np.sum(times ** (POWER - 1))
        budgets = self._fixed_cost() * shares * min(1, MOST_EXTRA / shares.sum())
        for number, budget in enumerate(budgets):
            ways = self._ways_of(partners[number]) if number < len(partners) else [(SWEEPS, ())]
            for done, way in enumerate(ways):
                budget -= self._spent_on(way, budget / (len(ways) - done))

    def table(self) -> list[Members]:
        """The members of each set. There is room for as many larger sets as there are groups, the most tried first."""
        totals: dict[Members, float] = defaultdict(float)
        for (_, members), tries in self._extra.items():
            if len(members) > 1:
                totals[members] += tries
        count = len(self.groups)
        larger = sorted(totals, key=lambda members: -totals[members])[:count]
        return [*((number,) for number in range(count)), *larger, *[()] * (count - len(larger))]

    def plans(self, table: Sequence[Members]) -> tuple[Plan, ...]:
        return tuple(self._plan(number, table) for number in range(len(self._venues)))

    def _venue_of(self, conditional: Conditional, slow_size: int) -> _Venue:
        deciders, sizes = np.full(len(self.groups), HELD), np.zeros(len(self.groups), int)
        deciders[: self._slow_count] = conditional.deciders
        if conditional.sizes is not None:
            sizes[: self._slow_count] = conditional.sizes
        for number, group in enumerate(self.groups[self._slow_count :], self._slow_count):
            if conditional.own is not None and np.ravel(conditional.own)[group.places - slow_size].all():
                deciders[number] = group.block
        return _Venue(deciders, sizes, conditional.room, Cost(*conditional.cost), conditional.is_auxiliary)

    def _cheapest(self, members: Members, *, may_be_auxiliary: bool = True) -> int:
        """The venue in which a try of this set costs least, or NOWHERE."""
        block = self.groups[members[0]].block
        costs = {
            number: venue.cost_of_try(block)
            for number, venue in enumerate(self._venues)
            if venue.takes(members, block) and (may_be_auxiliary or not venue.is_auxiliary)
        }
        return min(costs, key=costs.__getitem__, default=NOWHERE)

    def _ways_of(self, partners: Sequence[int]) -> list[Way]:
        """The ways of the first of these groups: alone, and then with as many of the others as each venue takes."""
        first = partners[0]
        if not len(self.groups[first].places):
            return []
        alone = (self._cheapest((first,)), (first,)) if first < self._slow_count else (SWEEPS, ())
        sets = [tuple(sorted(partners[:count])) for count in range(2, len(partners) + 1)]
        largest = {self._cheapest(members): members for members in sets if members[0] < self._slow_count}
        ways = [way for way in (alone, *largest.items()) if way[0] != NOWHERE]
        venue, members = ways[-1]
        if venue != SWEEPS and self._venues[venue].is_auxiliary:
            exact = self._cheapest(members, may_be_auxiliary=False)
            ways += [] if exact == NOWHERE else [(exact, members)]
        return ways

    def _spent_on(self, way: Way, budget: float) -> float:
        """Buy what tries of that way are worth having, and return their cost."""
        number, members = way
        if number == SWEEPS:
            more = min(budget / self._sweep_cost, MOST_SWEEPS - self.sweeps) if self._has_sweeps else 0
            self.sweeps += more
            return more * self._sweep_cost
        venue, block = self._venues[number], self.groups[members[0]].block
        needs_cache = venue.room is not None and way not in self._tries
        entry_cost = _of_block(venue.cost.to_condition, block) if needs_cache else 0
        if budget < 2 * entry_cost:  # so that the tries get at least as much as their cache
            return 0
        more = min((budget - entry_cost) / venue.cost_of_try(block), self._enough(members) - self._tries[way])
        self._tries[way] += more
        self._extra[way] += more
        return entry_cost + more * venue.cost_of_try(block)

    def _enough(self, members: Members) -> int:
        return ENOUGH_TRIES * sum(len(self.groups[member].places) for member in members)

    def _fixed_cost(self) -> float:
        table = self.table()
        total = self._settle_cost + self._sweep_cost
        for venue, plan in zip(self._venues, self.plans(table), strict=True):
            for entry in range(max(plan.entries.max() + 1, venue.room is None)):
                tried = np.flatnonzero(plan.entries == entry)
                tries = {self.groups[table[number][0]].block: float(plan.tries[number]) for number in tried}
                most = max(tries.values(), default=0)
                if venue.skips_blocks:
                    total += most * OVERHEAD + sum(n * _of_block(venue.cost.to_try, b) for b, n in tries.items())
                else:
                    total += most * venue.cost_of_try(ALL_BLOCKS)
                blocks = [ALL_BLOCKS] if venue.room is None else tries
                total += sum(_of_block(venue.cost.to_condition, block) for block in blocks)
        return total

    def _plan(self, number: int, table: Sequence[Members]) -> Plan:
        venue, count = self._venues[number], len(table)
        wanted = np.array([self._tries.get((number, members), 0.0) for members in table])
        plan = Plan(np.full(count, -1), np.zeros(count, int), np.zeros(count), np.zeros((count, 2)))
        sharing: dict[tuple[int, int], list[int]] = defaultdict(list)  # the sets of each cache and decider
        for row, entry in self._entries(venue, table, np.flatnonzero(wanted).tolist()).items():
            plan.entries[row], plan.deciders[row] = entry, venue.deciders[table[row][0]]
            sharing[entry, int(plan.deciders[row])].append(row)
        for rows in sharing.values():
            ends = np.cumsum(wanted[rows]) / wanted[rows].sum()
            ends[-1] = 1
            plan.arcs[rows] = np.column_stack([np.append(0, ends[:-1]), ends])
            plan.tries[rows] = wanted[rows].sum()
        if sharing and not venue.skips_blocks:
            # A try that one decider has paid for is free to all the others.
            extra = np.array([self._extra.get((number, members), 0.0) for members in table])
            least = max((wanted - extra)[rows].sum() for rows in sharing.values())
            enough = max(sum(self._enough(table[row]) for row in rows) for rows in sharing.values())
            plan.tries[wanted > 0] = min(least + extra.sum(), enough)
        return plan

    def _entries(self, venue: _Venue, table: Sequence[Members], rows: Sequence[int]) -> dict[int, int]:
        """The cache of each of these sets: the first of its block that has room, with the largest sets taken first."""
        caches: dict[int, list[set[int]]] = defaultdict(list)  # by block, the groups that each serves
        found = {}
        for row in sorted(rows, key=lambda row: -venue.sizes[list(table[row])].sum()):
            members, block = set(table[row]), self.groups[table[row][0]].block
            own = caches[block]
            found[row] = next((i for i, each in enumerate(own) if venue.fits(list(each | members), block)), len(own))
            if found[row] == len(own):
                own.append(set())
            own[found[row]] |= members
        return found


def _of_block(cost: Float[np.ndarray, " blocks"] | float, block: int) -> float:
    return float(np.sum(cost) if np.ndim(cost) == 0 or block == ALL_BLOCKS else np.asarray(cost)[block])


def _places_in_rows(labels: Int[AnyArray, "groups size"]) -> list[Int[np.ndarray, " coordinates"]]:
    """The places of each row's coordinates in the flattened array, for the rows that have any."""
    return [
        number * len(row) + np.flatnonzero(row >= 0) for number, row in enumerate(np.asarray(labels)) if row.max() >= 0
    ]
