"""Which sets the scheduler tries where, for draws whose correlations are planted."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import samplers
from samplers.sweeping.plans import OVERHEAD
from samplers.sweeping.schedule import FULL_PRICE, MOST_COST, schedule_for
from samplers.sweeping.target import BlockState, blocked_target

BLOCKS, SETTLE = np.array([0, 0, 0, 0, 1, 1]), 1e9
AUXILIARY = samplers.Conditional(BLOCKS, None, abs, (0, 1e6), is_auxiliary=True)
ROOMY = samplers.Conditional(
    BLOCKS, None, abs, (np.full(2, 1e7), np.full(2, 1e7)), np.ones((2, 1), bool), np.full(6, 2), np.array([4, 2])
)


def target_with(*conditionals):
    slow = samplers.SlowPart(np.zeros((6, 1), int), BLOCKS, np.zeros((6, 1)), abs, abs, (SETTLE, 1e8), conditionals)
    blocks = SimpleNamespace(own=np.zeros((2, 1), int), shared=np.zeros(0, int), log_terms=abs, slow=slow)
    return blocked_target(blocks, None)[0]


def planted(seed, drift=1.0):
    """Group 1 drifts against group 3 and block 0's own coordinate, which is number 6. All the others are brisk."""
    random = np.random.default_rng(seed)
    slow, own = random.normal(size=(600, 6, 1)), random.normal(size=(600, 2, 1))
    slow[:, 1, 0] = 0.3 * slow[:, 1, 0] + drift * np.sin(np.arange(600) / 20)
    slow[:, 3] = 0.4 * slow[:, 3] - slow[:, 1]
    own[:, 0] += 2 * slow[:, 1]
    return BlockState(own, np.zeros((600, 1, 1)), None, slow)


def tries_by_set(target, draws, is_mixing=True):
    schedule = schedule_for(target, draws, np.ones(600), 0.01, 4, [draws] if is_mixing else [])
    sets = [tuple(row[row < 8].tolist()) for row in schedule.sets.places]
    by_plan = [plan.tries * np.diff(plan.arcs)[:, 0] for plan in schedule.plans]
    return schedule, [{sets[i]: tries[i] for i in np.flatnonzero(tries)} for tries in by_plan]


def test_a_slow_set_goes_to_the_cheapest_conditional_that_takes_it():
    schedule, (full_price, roomy) = tries_by_set(target_with(ROOMY), planted(0))
    assert not full_price
    assert [members for members in roomy if len(members) > 1 and roomy[members] > 5][-1] == (1, 3, 6)
    assert roomy[(1,)] > roomy[(0,)] >= 2 and schedule.sweeps > 1

    _, (full_price, auxiliary) = tries_by_set(target_with(AUXILIARY), planted(0))
    assert max(full_price, key=full_price.get) == (1, 3, 6)
    assert {(group,) for group in range(6)} <= auxiliary.keys()


def test_a_dear_cache_is_made_once_for_the_smallest_groups_and_again_only_for_slow_ones():
    """It costs half as much as `settle`. Of block 0, the first has room for groups 0 and 1 alone."""
    exact = ROOMY._replace(cost=(SETTLE / 2, np.full(2, 1e6)), own=None, sizes=np.array([1, 2, 2, 2, 1, 2]))
    schedule, (_, auxiliary, found) = tries_by_set(target_with(AUXILIARY, exact), planted(0), is_mixing=False)
    assert found.keys() == {(0,), (1,), (4,)} and schedule.plans[2].entries.max() == 0
    assert min(auxiliary[(group,)] for group in range(6)) >= 2

    schedule, (_, _, found) = tries_by_set(target_with(AUXILIARY, exact), planted(0))
    assert found[1, 3] >= 2 and schedule.plans[2].entries.max() == 1


def test_while_the_chains_search_all_groups_are_alike():
    _, (_, roomy) = tries_by_set(target_with(ROOMY), planted(0), is_mixing=False)
    assert roomy == pytest.approx({(group,): roomy[(0,)] for group in range(6)})


@settings(max_examples=10)
@given(st.integers(0, 1000), st.floats(0, 5))
def test_every_group_moves_within_its_room_and_the_budget(seed, drift):
    schedule, (_, auxiliary, _) = tries_by_set(target_with(AUXILIARY, ROOMY), planted(seed, drift))
    assert all(auxiliary[(group,)] > 0 for group in range(6))
    fixed = SETTLE + 4 * (1e8 + OVERHEAD) + 8 * (1e6 + OVERHEAD)
    assert schedule.plans[FULL_PRICE].tries.max() * SETTLE <= MOST_COST * fixed - SETTLE
    plan, places = schedule.plans[2], schedule.sets.places
    for entry in range(plan.entries.max() + 1):
        groups = np.unique(places[plan.entries == entry])
        assert np.all(2 * np.bincount(BLOCKS[groups[groups < 6]], minlength=2) <= ROOMY.room)
    for plan in schedule.plans:
        for entry, decider in set(zip(plan.entries[plan.entries >= 0], plan.deciders[plan.entries >= 0], strict=True)):
            assert np.diff(plan.arcs[(plan.entries == entry) & (plan.deciders == decider)]).sum() == pytest.approx(1)
