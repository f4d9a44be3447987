"""Decide which sets of coordinates are tried in which conditional, and how often. This is on the host.

Each slow group gets a few tries alone, in the cheapest conditional that moves it, and a transition has one sweep.
Auxiliary variables can pin a group down. So if another conditional does without them, the groups get their few tries
there too, as far as one cache has room.

More is bought where warm-up's draws mix slowly. A run ends with its slowest coordinate, so the aim is to make

    (the cost of a transition) x (the loss)^(1 / POWER),    with the loss = the sum of t^POWER,

least, where t is each group's correlation time. If successive draws have the correlation exp(-r), then t = coth(r / 2),
and each try adds to r.

A group has several *ways* to move: alone; with the groups that it is correlated with, in the cheapest conditional that
moves them all; and without auxiliary variables, if those may be pinning it down. The way of a block's own coordinates
alone, and of the shared ones, is one more sweep. It is not known which way is the cure, so the group's loss is a mean
over its ways, each taken as the only one.

At a given price for an operation, each way buys the tries that lower the loss by more than they cost. The schedule is
that of the lowest price that does about as well as the best.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from samplers.runtime.trees import AnyArray
from samplers.sweeping.plans import AMOUNTS, OVERHEAD, Demand, Plan, Venue
from samplers.sweeping.sets import Members, Sets, Vectors, correlated_groups, fitted_sets, groups_of, longest_times
from samplers.sweeping.target import BlockedTarget, BlockState

POWER = 4  # one group with twice the time of sixteen others then weighs as much as they do
LEAST_TIME = 1.5  # below this, the few hundred draws of warm-up cannot tell a correlation time from 1
# A longer time weighs no more than this one. It may be that of a chain which was slow to reach the bulk, and must not
# draw all the tries away from the other groups.
MOST_TIME = 25.0
SHARED_WEIGHT = 2.5  # on the times of the shared coordinates, which are what a run is for, and need more draws
MOST_COST = 3.0  # times the least. This bounds the loss where more tries do not help.
LEAST_TRIES = 2  # for each coordinate of a group. If half are accepted, these leave a quarter of the groups unmoved.
# What a try in a way that warm-up has not measured adds to r, if its set has one coordinate. It is as if 40% of
# the tries were accepted. The gain falls as the inverse of the set's size.
NEW_RATE = 0.5
# A try may add only a small part of that, as when a minor mode is seldom proposed. Allowing for a small chance of this
# makes it worth buying more of the tries that cost little.
POOR_WORTH, POOR_CHANCE = 0.2, 0.02
TOLERANCE = 1.1  # on the aim. The times are rough, and too many tries do less harm than too few.
MOST_SWEEPS = 12  # by then the own coordinates have forgotten their start, and wait for the slow ones
PRICES = 2.0 ** -np.arange(-4, 24)  # in units of the loss over the cost, both with no extra try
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
    timed: Sequence[BlockState],
) -> SlowSchedule:
    """The schedule that suits warm-up's draws.

    A group's correlation time is the longest that it has in any of the `timed` stretches. With none, all are quick.
    """
    assert target.slow is not None and draws.slow is not None
    scheduler = _Scheduler(target, evaluations_in_sweep)
    groups = scheduler.groups
    vectors = _vectors(draws)

    shared = _places_in_rows(target.shared_labels)
    times = np.full(len(groups) + len(shared), LEAST_TIME)
    for stretch in timed:
        of_shared = longest_times(np.reshape(stretch.shared, (len(stretch.own), -1)), shared)
        of_groups = longest_times(_vectors(stretch), [group.places for group in groups])
        times = np.maximum(times, np.append(of_groups, of_shared))
    partners = correlated_groups(groups, vectors) if timed else [[number] for number in range(len(groups))]

    table, plans, sweeps = scheduler.best(times, partners)
    is_tried = np.any([plan.entries >= 0 for plan in plans], axis=0)
    members = [each if is_tried[row] else () for row, each in enumerate(table)]
    sets = fitted_sets(groups, members, vectors, weights, least_width)
    return SlowSchedule(sets, plans, np.asarray(sweeps), np.average(draws.slow, axis=0, weights=weights))


class _Offer(NamedTuple):
    """What one price buys."""

    plans: tuple[Plan, ...]
    sweeps: int
    cost: float
    gain: float


class _Scheduler:
    def __init__(self, target: BlockedTarget, evaluations_in_sweep: int) -> None:
        assert target.slow is not None
        slow = target.slow
        self.groups = groups_of(np.asarray(slow.labels), np.asarray(slow.blocks), np.asarray(target.own_labels))
        self._slow_count = len(slow.labels)
        self._settle_cost, terms_cost = map(float, slow.cost)
        self._sweep_cost = evaluations_in_sweep * (terms_cost + OVERHEAD)
        self._venues = [Venue.at_full_price(self.groups, self._settle_cost + terms_cost)]
        self._venues += [Venue.of(each, self.groups, slow.labels.size) for each in slow.conditionals]

        self._least: dict[Way, float] = {(SWEEPS, ()): 1}
        for number, group in enumerate(self.groups[: self._slow_count]):
            if len(group.places):
                venue = self._cheapest((number,))
                self._least[venue, (number,)] = 1 if venue == FULL_PRICE else LEAST_TRIES * len(group.places)
        self._least |= self._without_auxiliaries()

    def best(
        self, times: Float[np.ndarray, " groups+shared_groups"], partners: Sequence[Sequence[int]]
    ) -> tuple[list[Members], tuple[Plan, ...], int]:
        """The members of each set, the plans, and the number of sweeps."""
        loss, gains = self._gains(times, partners)
        table = self._table(gains)
        demands = [
            Demand(
                table,
                np.array([self._least.get((venue, members), 0) for members in table]),
                np.array([gains[venue, members] for members in table]),
            )
            for venue in range(len(self._venues))
        ]
        least = self._offer(demands, gains[SWEEPS, ()], loss)  # at this price, one operation would have to cure all
        offers = [least, *(self._offer(demands, gains[SWEEPS, ()], price * loss / least.cost) for price in PRICES)]
        offers = [offer for offer in offers if offer.cost <= MOST_COST * least.cost]
        aims = np.array([offer.cost * (loss - offer.gain) ** (1 / POWER) for offer in offers])
        best = offers[np.flatnonzero(aims <= TOLERANCE * aims.min())[-1]]
        return table, best.plans, best.sweeps

    def _without_auxiliaries(self) -> dict[Way, float]:
        """The least tries in conditionals that are dearer, but draw nothing. The smallest groups are taken first."""
        found: dict[Way, float] = {}
        served: dict[tuple[int, int], Members] = defaultdict(tuple)  # by venue and decider
        alone = [(venue, members) for venue, members in self._least if members]
        exact = [(self._cheapest(members, may_be_auxiliary=False), members) for _, members in alone]
        others = [way for way in exact if way not in alone and way[0] not in (FULL_PRICE, NOWHERE)]
        for venue, (group,) in sorted(others, key=lambda way: self._venues[way[0]].sizes[way[1][0]]):
            cache = venue, int(self._venues[venue].deciders[group])
            if self._venues[venue].takes((*served[cache], group)):
                served[cache] += (group,)
                found[venue, (group,)] = LEAST_TRIES * self._size((group,))
        return found

    def _gains(
        self, times: Float[np.ndarray, " groups+shared_groups"], partners: Sequence[Sequence[int]]
    ) -> tuple[float, dict[Way, Float[np.ndarray, " amounts"]]]:
        """The loss with no extra try, and by how much each of the AMOUNTS of each way would lower it."""
        loss = 0.0
        gains: dict[Way, np.ndarray] = defaultdict(lambda: np.zeros(len(AMOUNTS)))
        for number, time in enumerate(times):
            is_shared = number >= len(partners)
            ways = [(SWEEPS, ())] if is_shared else self._ways_of(partners[number])
            weight = ((SHARED_WEIGHT if is_shared else 1) * min(MOST_TIME / time, 1)) ** POWER
            rate = 2 * np.arctanh(1 / time)
            # Warm-up has measured the way that has the least tries. The less those did, the less likely is it the cure.
            chances = np.array([min(rate / (LEAST_TRIES * NEW_RATE), 1) if way in self._least else 1 for way in ways])
            for way, chance in zip(ways, chances / chances.sum(), strict=True):
                of_try = rate / self._least[way] if way in self._least else NEW_RATE / self._size(way[1])
                good, poor = (np.tanh((rate + worth * of_try * AMOUNTS) / 2) ** -POWER for worth in (1, POOR_WORTH))
                losses = weight * chance * ((1 - POOR_CHANCE) * good + POOR_CHANCE * poor)
                loss += losses[0]
                gains[way] += losses[0] - losses
        return max(loss, 1), gains

    def _offer(self, demands: Sequence[Demand], of_sweeps: Float[np.ndarray, " amounts"], price: float) -> _Offer:
        purchases = [venue.purchase(demand, price) for venue, demand in zip(self._venues, demands, strict=True)]
        is_possible = (AMOUNTS % 1 == 0) & (AMOUNTS < MOST_SWEEPS)
        chosen = np.argmax(np.where(is_possible, of_sweeps - price * self._sweep_cost * AMOUNTS, -np.inf))
        sweeps = 1 + int(AMOUNTS[chosen])
        return _Offer(
            plans=tuple(each.plan for each in purchases),
            sweeps=sweeps,
            cost=self._settle_cost + sweeps * self._sweep_cost + sum(each.cost for each in purchases),
            gain=of_sweeps[chosen] + sum(each.gain for each in purchases),
        )

    def _table(self, gains: dict[Way, Float[np.ndarray, " amounts"]]) -> list[Members]:
        """The members of each set. There is room for as many larger sets as there are groups, the most useful first."""
        totals: dict[Members, float] = defaultdict(float)
        for (_, members), by_amount in gains.items():
            if len(members) > 1:
                totals[members] += by_amount[-1]
        count = len(self.groups)
        larger = sorted(totals, key=lambda members: -totals[members])[:count]
        return [*((number,) for number in range(count)), *larger, *[()] * (count - len(larger))]

    def _size(self, members: Members) -> int:
        return sum(len(self.groups[member].places) for member in members)

    def _cheapest(self, members: Members, *, may_be_auxiliary: bool = True) -> int:
        """The venue in which a few tries of this set cost least, or NOWHERE."""
        costs = {
            number: venue.cost_of_set(members, LEAST_TRIES * self._size(members))
            for number, venue in enumerate(self._venues)
            if venue.takes(members) and (may_be_auxiliary or not venue.is_auxiliary)
        }
        return min(costs, key=costs.__getitem__, default=NOWHERE)

    def _ways_of(self, partners: Sequence[int]) -> list[Way]:
        """The ways of the first of these groups: alone, and with as many of the others as each venue takes."""
        first = partners[0]
        if not len(self.groups[first].places):
            return []
        alone = (self._cheapest((first,)), (first,)) if first < self._slow_count else (SWEEPS, ())
        sets = [tuple(sorted(partners[:count])) for count in range(1, len(partners) + 1)]
        largest = {
            self._cheapest(members, may_be_auxiliary=may_be_auxiliary): members
            for members in sets
            for may_be_auxiliary in (True, False)
            if members[0] < self._slow_count
        }
        return [way for way in dict.fromkeys([alone, *largest.items()]) if way[0] != NOWHERE]


def _vectors(draws: BlockState) -> Vectors:
    assert draws.slow is not None
    return np.hstack([np.reshape(each, (len(each), -1)) for each in (draws.slow, draws.own)])


def _places_in_rows(labels: Int[AnyArray, "groups size"]) -> list[Int[np.ndarray, " coordinates"]]:
    """The places of each row's coordinates in the flattened array, for the rows that have any."""
    return [
        number * len(row) + np.flatnonzero(row >= 0) for number, row in enumerate(np.asarray(labels)) if row.max() >= 0
    ]
