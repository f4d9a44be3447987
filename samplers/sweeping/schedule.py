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
from samplers.sweeping.plans import OVERHEAD, Plan, Tries, Venue
from samplers.sweeping.sets import Members, Sets, correlated_groups, fitted_sets, groups_of, longest_times
from samplers.sweeping.target import BlockedTarget, BlockState

POWER = 3  # a run ends with its slowest coordinate. A higher power would follow the noise of one estimate.
LEAST_TIME = 1.5  # below this, the few hundred draws of warm-up cannot tell a correlation time from 1
SHARED_WEIGHT = 2.5  # on the times of the shared coordinates, which are what a run is for, and need more draws
MOST_EXTRA = 2.0  # times the fixed cost. This bounds the loss where more tries do not help.
# Tries for each coordinate of a set. If half of them are accepted, the first leaves a quarter of the sets unmoved, and
# the second so few that more would gain nothing.
LEAST_TRIES, ENOUGH_TRIES = 2, 6
ENOUGH_IF_AUXILIARY = 12  # those variables narrow the conditional, so that fewer of a mixture's draws are accepted
MOST_SWEEPS = 12  # by then the own coordinates have forgotten their start, and wait for the slow ones
FULL_PRICE = 0  # the number of the plan for tries that call `settle`; the conditionals follow
SWEEPS, NOWHERE = -1, -2  # in place of a plan's number

Way = tuple[int, Members]  # the number of a venue and of its plan, and a set to try there


class SlowSchedule(NamedTuple):
    """How the slow coordinates move in a transition. It has a plan for the full price and for each conditional."""

    sets: Sets
    plans: tuple[Plan, ...]
    sweeps: Int[AnyArray, ""]  # in a transition
    centre: Float[AnyArray, "groups size"]  # the mean of the slow coordinates


def schedule_for(
    target: BlockedTarget,
    draws: BlockState,
    weights: Float[np.ndarray, " draws"],
    least_width: float,
    evaluations_in_sweep: int,
    *,
    is_mixing: bool,
) -> SlowSchedule:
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
    return SlowSchedule(sets, scheduler.plans(members), np.asarray(math.ceil(scheduler.sweeps)), centre)


class _Scheduler:
    """It starts with the least tries, to which `spend` adds."""

    def __init__(self, target: BlockedTarget, evaluations_in_sweep: int) -> None:
        assert target.slow is not None
        slow = target.slow
        self.groups = groups_of(np.asarray(slow.labels), np.asarray(slow.blocks), np.asarray(target.own_labels))
        self._slow_count = len(slow.labels)
        self._has_sweeps = bool(target.own_size or len(target.shared_places))
        self._settle_cost, terms_cost = map(float, slow.cost)
        self._sweep_cost = evaluations_in_sweep * (terms_cost + OVERHEAD)
        self._venues = [Venue.at_full_price(self.groups, self._settle_cost + terms_cost)]
        self._venues += [Venue.of(each, self.groups, slow.labels.size) for each in slow.conditionals]

        self.sweeps = 1.0
        self._tries: list[dict[Members, Tries]] = [{} for _ in self._venues]
        for number, group in enumerate(self.groups[: self._slow_count]):
            if len(group.places):
                venue = self._cheapest((number,))
                least = 1 if venue == FULL_PRICE else LEAST_TRIES * len(group.places)
                self._tries[venue][(number,)] = self._untried(venue, (number,))._replace(least=least)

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
        for of_venue in self._tries:
            for members, tries in of_venue.items():
                if len(members) > 1:
                    totals[members] += tries.extra
        count = len(self.groups)
        larger = sorted(totals, key=lambda members: -totals[members])[:count]
        return [*((number,) for number in range(count)), *larger, *[()] * (count - len(larger))]

    def plans(self, table: Sequence[Members]) -> tuple[Plan, ...]:
        return tuple(venue.plan(table, tries) for venue, tries in zip(self._venues, self._tries, strict=True))

    def _cheapest(self, members: Members, *, may_be_auxiliary: bool = True) -> int:
        """The venue in which a try of this set costs least, or NOWHERE."""
        costs = {
            number: venue.cost_of_try(members)
            for number, venue in enumerate(self._venues)
            if venue.takes(members) and (may_be_auxiliary or not venue.is_auxiliary)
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
        venue, of_venue = self._venues[number], self._tries[number]
        cache_cost = 0 if members in of_venue else venue.cost_of_cache(members)
        if budget < 2 * cache_cost:  # so that the tries get at least as much as their cache
            return 0
        tries, try_cost = of_venue.get(members, self._untried(number, members)), venue.cost_of_try(members)
        more = min((budget - cache_cost) / try_cost, tries.enough - tries.least - tries.extra)
        of_venue[members] = tries._replace(extra=tries.extra + more)
        return cache_cost + more * try_cost

    def _untried(self, venue: int, members: Members) -> Tries:
        enough = ENOUGH_IF_AUXILIARY if self._venues[venue].is_auxiliary else ENOUGH_TRIES
        return Tries(0, 0, enough * sum(len(self.groups[member].places) for member in members))

    def _fixed_cost(self) -> float:
        table = self.table()
        of_plans = [
            venue.cost_of_plan(plan, table) for venue, plan in zip(self._venues, self.plans(table), strict=True)
        ]
        return self._settle_cost + self._sweep_cost + sum(of_plans)


def _places_in_rows(labels: Int[AnyArray, "groups size"]) -> list[Int[np.ndarray, " coordinates"]]:
    """The places of each row's coordinates in the flattened array, for the rows that have any."""
    return [
        number * len(row) + np.flatnonzero(row >= 0) for number, row in enumerate(np.asarray(labels)) if row.max() >= 0
    ]
