"""Slow coordinates that can take each other's place, in a density whose masses are known."""

import jax
import numpy as np
import pytest

import samplers
from bench.lessons import WIDTH, rival_blocks
from samplers.sweeping.blocks import Slow, Together
from samplers.sweeping.rivals import cheap_rivals, dear_rivals

MINOR = 0.2


@pytest.mark.parametrize("price", ["cheap", "dear"])
def test_rivals_get_their_masses_and_mix(price, tmp_path):
    """One group at a time, the ridge of block 1 has a correlation time of about 100."""
    blocks, key, count = rival_blocks(price, MINOR), jax.random.key(0), 1500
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
