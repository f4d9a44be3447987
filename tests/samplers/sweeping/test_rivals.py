"""Slow coordinates that can take each other's place, in a density whose masses are known."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

import samplers
from samplers.sweeping.blocks import Slow, Stage, Together
from samplers.sweeping.rivals import cheap_rivals, dear_rivals

WIDTH, MINOR = 0.1, 0.2


def terms_of(own, slow):
    """In block 0, either of two slow coordinates is near 1. In block 1, a slow one is near minus the own one."""
    peaks = np.log([1 - MINOR, MINOR]) - ((slow[:2, 0] - 1) / WIDTH) ** 2 / 2
    return jnp.stack([jax.nn.logsumexp(peaks), -(((slow[2, 0] + own[1, 0]) / WIDTH) ** 2) / 2])


def rival_blocks(price):
    blocks = np.array([0, 0, 1])
    stage = Stage(
        rounds=np.array([0, 1, 0]),
        deciders=blocks,
        draw=Partial(lambda key, earlier, settled, slow, own, *rest: own),
        terms=Partial(lambda own, slow, wanted: terms_of(own, slow)),
    )
    together = Together(
        widths=np.ones(3, int),
        rooms=np.array([2, 1]),
        own=np.ones((2, 1), bool),
        prepare=Partial(lambda *given: None),
        terms=Partial(lambda prepared, wanted, slow, own, *rest: terms_of(own, slow)),
    )
    slow = Slow(
        labels=np.zeros((3, 1), int),
        blocks=blocks,
        start=np.zeros((3, 1)),
        settle=Partial(lambda slow: slow),
        select=Partial(lambda taken, first, second: jnp.where(taken[blocks, None], first, second)),
        stages=(stage,),
        is_dear=True,
        **({"together": together} if price == "cheap" else {"pinned": np.ones(3, bool)}),
    )
    functions = {"summarize": Partial(terms_of), "log_terms": Partial(lambda terms, common: terms)}
    return SimpleNamespace(own=np.zeros((2, 1), int), shared=np.zeros(0, int), slow=slow, **functions)


@pytest.mark.parametrize("price", ["cheap", "dear"])
def test_rivals_get_their_masses_and_mix(price, tmp_path):
    """One group at a time, the ridge of block 1 has a correlation time of about 100."""
    blocks, key, count = rival_blocks(price), jax.random.key(0), 1500
    options = {"chains": 2, "progress": False, "min_draws": count, "max_draws": count}
    result = samplers.sweeps(key, blocks, **options)
    slow, own = result.draws["slow"], result.draws["own"][..., 1, 0]
    assert result.converged and min(result.ess_bulk["slow"].min(), result.ess_bulk["own"].min()) > 500
    assert slow[..., :2].mean(axis=(0, 1)) == pytest.approx(np.array([1 - MINOR, MINOR]) / (1 + WIDTH**2), abs=0.07)
    assert own.var() == pytest.approx(1 - 1 / (2 + WIDTH**2), rel=0.12)
    assert (own + slow[..., 2]).std() == pytest.approx((1 / 2 + 1 / WIDTH**2) ** -0.5, rel=0.06)

    if price == "cheap":  # a break between two lessons changes no draw
        path = tmp_path / "checkpoint.npz"
        samplers.sweeps(
            key, blocks, **options | {"min_draws": 60, "max_draws": 60}, checkpoint=samplers.Checkpoint(path)
        )
        shorter = options | {"min_draws": 130, "max_draws": 130}
        resumed = samplers.sweeps(key, blocks, **shorter, checkpoint=samplers.Checkpoint(path))
        assert np.array_equal(resumed.draws["slow"], slow[:, :130])


def test_a_set_has_a_sluggish_group_and_those_that_follow_it():
    """Group 1 drifts against group 3 and the own coordinate, and group 0 alone. Block 1 is brisk."""
    random = np.random.default_rng(0)
    slow_draws, own_draws = random.normal(size=(600, 6, 1)), random.normal(size=(600, 2, 1))
    slow_draws[:, 0, 0] += 2 * np.sin(np.arange(600) / 7)
    slow_draws[:, 1, 0] = np.sin(np.arange(600) / 20)
    slow_draws[:, 3] = 0.4 * slow_draws[:, 3] - slow_draws[:, 1]
    own_draws[:, 0] += slow_draws[:, 1]
    pinned, blocks = np.array([1, 1, 1, 0, 1, 0], bool), np.array([0, 0, 0, 0, 1, 1])
    slow = Slow(np.zeros((6, 1), int), blocks, slow_draws[0], None, None, (), is_dear=True, pinned=pinned)

    def sets(find, slow):
        places = find(slow, np.zeros((2, 1), int), slow_draws, own_draws, np.ones(600), 0.01).places
        return [[row[row < 8].tolist() for row in of_block if row[0] < 8] for of_block in places.swapaxes(0, 1)]

    assert sets(dear_rivals, slow) == [[[1, 3, 6], [0]], []]
    tight = Together(np.array([-1, 2, 1, 2, 1, 1]), np.array([3, 3]), np.array([[True], [False]]), None, None)
    assert sets(cheap_rivals, slow._replace(together=tight)) == [[[1, 6], [3, 6]], []]
